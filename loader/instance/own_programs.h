/* Opens and pins the instance's directly attached programs, static or generated.
 *
 * Replacing a program needs its descriptor, and opening it by id needs CAP_SYS_ADMIN. So this
 * build's programs are pinned, as static-BUILD-ID or generated-BUILD-ID. */
#pragma once

#include "loader/instance/session.h"

struct own_program {
	int fd;
	uint32_t id;
	bool has_frags, is_generated, is_of_this_build;
};

#define NO_PROGRAM ((struct own_program){ .fd = -1 })
#define AUTO_PROGRAM CLEANUP(own_program_close)

void own_program_close(struct own_program *program);

/* Returns 1 if the program @id is the instance's, and 0 if it is not or is gone. */
int own_program_open(struct own_program *program, const struct session *session, uint32_t id);
/* Takes ownership of @fd, a program that this build has just loaded. */
int own_program_adopt(struct own_program *program, int fd, bool is_generated);
/* Loads this build's static program. The verifier takes some tenths of a second. */
int own_program_load_static(struct own_program *program, const struct session *session,
			    bool has_frags, struct diag *diag);
/* Returns 1 with a pinned program that was generated for the root map @root_id, or 0. */
int own_program_find_generated(struct own_program *program, const struct session *session,
			       bool has_frags, uint32_t root_id);

int own_program_pin(const struct own_program *program, const struct session *session);
bool own_programs_include_generated(const struct session *session);
/* Removes the pins of all programs but the @kept ids. */
void own_programs_prune(const struct session *session, const uint32_t *kept, size_t n_kept);
