/* Resolves overlapping ranges into disjoint pieces. Each value goes to the range with the highest
 * rank that holds it, or among those to the one that ends last.
 *
 *   1-9 of rank 1, 4-5 of rank 2, 7-8 of rank 1   give   1-3, 4-5, 6-9 */
#pragma once

#include "compiler/base/range_list.h"
#include "compiler/base/vec.h"

struct ranked_range {
	struct range range;
	uint64_t rank;
	size_t owner; /* the caller's number for it */
};

/* Starts zeroed. */
struct ranked_ranges {
	struct ranked_range *at;
	size_t count, room;
};

/* Replaces @ranges with the pieces, in order. Of equal ranges, only that of the lowest owner
 * counts. Returns 0 or -ENOMEM. */
int ranges_overlay(struct ranked_ranges *ranges, struct arena *arena);
