/* Hash tables of patterns and their markers, and binary search over their lengths. */
#pragma once

#include "compiler/engines/papers/lengths/patterns.h"
#include "compiler/engines/parts/hash.h"
#include "compiler/engines/parts/subtree.h"

#define LENGTHS_MAX 129

/* Patterns in order of their length on one axis. */
struct ladder {
	unsigned int n_rungs;
	struct rung {
		struct pattern *first, *end;
		unsigned int length;
	} rung[LENGTHS_MAX];
};

/* How the entries of a search get their values. */
struct search {
	const struct plane *plane;
	struct side_value (*precompute)(const struct search *search, const struct pattern *entry);
	const void *context;
	node_ref after; /* where the walk goes next, unless a value says otherwise */
};

/* Sorts the patterns from @first to @end. */
void ladder_init(struct ladder *ladder, struct pattern *first, struct pattern *end, enum axis axis);

/* Writes a probe of the tuple with these lengths, and an entry for each pattern from @first to
 * @end. No pattern may be shorter than the tuple. A longer one gets a marker. */
int tuple_probe_write(const struct search *search, const uint8_t length[AXES],
		      const struct pattern *first, const struct pattern *end,
		      const struct hash_probe *ways, node_ref *node);

/* Writes a binary search on @axis, over patterns of one length on the other. It sorts them. */
int binary_search_write(const struct search *search, enum axis axis, struct pattern *first,
			struct pattern *end, struct subtree *root);

/* Precomputes the best rule at or above the entry in its column. */
struct side_value column_precompute(const struct search *search, const struct pattern *entry);

static inline struct side_value value_of_result(uint32_t result)
{
	return (struct side_value){ result == RESULT_MISS ? NODE_NONE : node_with_result(result) };
}
