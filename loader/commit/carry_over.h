/* Carries the additions of the running policy over to the one that a load or a rollback brings.
 * docs/updates.md states the rule. */
#pragma once

#include "compiler/metadata/additions.h"
#include "loader/instance/saved.h"
#include "loader/kernel/refill.h"

/* What the next generation is made of. Starts zeroed. */
struct carry {
	struct refills refills;
	struct image image; /* if the given one had to be compiled again */
};

void carry_free(struct carry *carry);

int carry_over_load(struct carry *carry, const struct session *session, const struct image *image,
		    bool drops_additions, struct diag *diag);
/* @saved is the policy to go back to, verified. */
int carry_over_rollback(struct carry *carry, const struct session *session,
			const struct saved *saved, struct diag *diag);

/* The sets of the running policy, with their .added complete. They may lack their other elements.
 * Starts zeroed. */
struct running_sets {
	struct saved saved;
	struct policy policy;
	bool is_read, is_whole;
};

#define AUTO_RUNNING_SETS CLEANUP(running_sets_close)

/* Reads .policy only if its stores do not tell all. The image is verified if it has any store. */
int running_sets_open(struct running_sets *sets, const struct session *session, struct diag *diag);
int running_sets_read(struct running_sets *sets, const struct session *session, struct diag *diag);
void running_sets_close(struct running_sets *sets);
/* The additions of one of those sets that has no store. Returns 0 or -ENOMEM. */
int running_set_additions(const struct running_sets *sets, const struct set *set,
			  struct arena *arena, struct element_list *list);
