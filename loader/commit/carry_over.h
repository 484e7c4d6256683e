/* Carries the set elements that were added or filled at run time over to the policy that a load or
 * a rollback installs. docs/updates.md states the rule. */
#pragma once

#include "compiler/metadata/additions.h"
#include "loader/instance/saved.h"
#include "loader/kernel/refill.h"

/* The result, from which the next generation is built. Starts zeroed. */
struct carry {
	struct refills refills;
	struct image image; /* only if the given image had to be recompiled */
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

/* Opens the running policy. Reads .policy only if some additions are not in dynsets. Verifies the
 * image if it has any dynset. */
int running_sets_open(struct running_sets *sets, const struct session *session, struct diag *diag);
int running_sets_read(struct running_sets *sets, const struct session *session, struct diag *diag);
void running_sets_close(struct running_sets *sets);
/* Lists the additions of a running set that has no dynset. Returns 0 or -ENOMEM. */
int running_set_additions(const struct running_sets *sets, const struct set *set,
			  struct arena *arena, struct element_list *list);
