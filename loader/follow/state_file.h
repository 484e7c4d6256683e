/* Saves a follower's routes and problems, for the next follower and for the status.
 *
 *   /run/xdpcls/NAME.follow/CHAIN.json  the state file
 *   /run/xdpcls/NAME.follow/CHAIN.lock  locked while the chain has a follower */
#pragma once

#include "compiler/formats/flowspec/route.h"
#include "loader/follow/place.h"
#include "loader/xdpcls.h"

#define PROBLEM_BYTES 512

struct state_file {
	struct followed_chain chain;
	struct flow_routes *routes; /* points into .two; the next routes go in the other */
	struct flow_routes two[2];
	/* Each is empty if there is none. */
	char bird_problem[PROBLEM_BYTES], chain_problem[PROBLEM_BYTES];
};

/* Returns a descriptor that holds the lock, or -EBUSY. */
int state_file_lock(const struct state_file *state_file, struct diag *diag);
bool state_file_is_locked(const struct state_file *state_file);

int state_file_write(const struct state_file *state_file, struct diag *diag);
/* Fails with -ENOENT if there is none. */
int state_file_read(struct state_file *state_file, struct diag *diag);
int state_file_remove(const struct state_file *state_file, struct diag *diag);

/* Returns NULL if memory runs out. */
struct xdpcls_follow_status *state_file_status(const struct state_file *state_file, bool following);
