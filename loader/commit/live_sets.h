/* Live sets: those whose elements are in a store, where packets and commands change them. */
#pragma once

#include "loader/commit/transaction.h"

/* The running store of a set of @policy, or NULL. */
const struct dynset_place *live_set_place(const struct session *session,
					  const struct policy *policy, const struct set *set);

/* The first release declared the additions that a load brought to a store, and listed them in the
 * image. This marks them in the store, and takes them off the .added of @policy, which runs. */
int live_sets_migrate(const struct session *session, const struct image *image,
		      struct policy *policy, struct diag *diag);
bool live_sets_are_of_release(const struct image *image);

/* Element @index of @set, as a command adds it. */
struct element element_added(const struct set *set, size_t index, uint64_t now_ns);

/* Gives a set a store, and moves its additions to that store's refill.
 * Returns 1, or 0 if a store cannot hold the set, or -ENOMEM. */
int set_make_live(struct policy *policy, struct set *set, struct refills *refills, uint64_t now_ns);

/* The live sets of a draft as they were read. Starts zeroed. */
struct live_sets {
	struct arena arena;
	uint64_t now_ns;
	VEC(struct live_set {
		uint64_t identity;
		struct set declared;
		struct entries held; /* sorted */
	}) all;
};

#define AUTO_LIVE_SETS CLEANUP(live_sets_free)

static inline void live_sets_free(struct live_sets *sets)
{
	arena_free(&sets->arena);
}

/* Gives each live set the elements that its store has now, with the time that they have left. */
int live_sets_read(struct live_sets *sets, struct transaction *transaction, struct diag *diag);
/* Gives them the flags that their text needs to load again. */
void live_sets_show(const struct live_sets *sets, struct policy *policy);
/* Lets commands treat those sets as they treat any other. */
void live_sets_open(const struct live_sets *sets, struct policy *policy);
/* After the commands: each set that is to be live gets its declared elements back, and a refill. */
int live_sets_close(const struct live_sets *sets, struct policy *policy, struct refills *refills,
		    struct diag *diag);
