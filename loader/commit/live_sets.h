/* Lets update commands work on live sets. A live set keeps its elements in a dynset, where packets
 * and commands change them, and not in the policy's text. */
#pragma once

#include "loader/commit/transaction.h"

/* Finds the running dynset of a set of @policy, or returns NULL. */
const struct dynset_binding *live_set_place(const struct session *session,
					    const struct policy *policy, const struct set *set);

/* Migrates state from the first release, which stored carried-over additions as declared elements
 * and listed them in the image. This marks them as additions in the dynset, and removes them from
 * .added in @policy, the running policy. */
int live_sets_migrate(const struct session *session, const struct image *image,
		      struct policy *policy, struct diag *diag);
bool live_sets_are_of_release(const struct image *image);

/* Returns element @index of @set in the form that a command adds. */
struct element element_added(const struct set *set, size_t index, uint64_t now_ns);

/* In the @sorted entries of a set with one key, returns the index of the first that ends at or
 * after
 * @value, or their count. */
size_t entries_first_reaching(const struct entries *sorted, const struct set *set, u128 value);

/* Makes a set live, and moves its additions to its refill. Returns 1, or 0 if a dynset cannot hold
 * the set, or -ENOMEM. */
int set_make_live(struct policy *policy, struct set *set, struct refills *refills, uint64_t now_ns);

/* A transaction's live sets, as they were before its commands. Starts zeroed. */
struct live_sets {
	bool with_meters; /* also read those that count, to show them */
	struct arena arena;
	uint64_t now_ns;
	VEC(struct live_set {
		uint64_t identity;
		uint32_t index; /* of its set, until commands run */
		struct set declared;
		struct entries held; /* sorted */
	}) all;
	struct digest_map numbers; /* by identity, from 1 */
};

#define AUTO_LIVE_SETS CLEANUP(live_sets_free)

static inline void live_sets_free(struct live_sets *sets)
{
	arena_free(&sets->arena);
}

/* Fills each live set with its dynset's current elements, and their remaining times. */
int live_sets_read(struct live_sets *sets, struct transaction *transaction, struct diag *diag);
/* Sets the flags that those sets need for their printed text to load again, and adds their
 * elements' counters. Returns 0 or -ENOMEM. */
int live_sets_show(const struct live_sets *sets, struct policy *policy);
/* Prepares those sets, so that commands can treat them like any other. */
void live_sets_open(const struct live_sets *sets, struct policy *policy);
/* Call it after the commands. Each set that is to be live gets its declared elements back, and a
 * refill with the differences. */
int live_sets_close(const struct live_sets *sets, struct policy *policy, struct refills *refills,
		    struct diag *diag);
