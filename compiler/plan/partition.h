/* Splits a field's values into parts. All values of a part belong to the same members.
 *
 *   members  a: 10-29   b: 20-39      cuts  0: {}   10: {a}   20: {a, b}   30: {b}   40: {} */
#pragma once

#include "compiler/key/values.h"
#include "compiler/plan/search.h"

struct member {
	const struct values *values; /* NULL: it holds every value */
	uint32_t weight;
	bool hides; /* later members are left out of the parts that it is in */
};

struct part {
	struct slice members; /* in partition.indexes, in order */
	size_t weight;
};

/* Starts zeroed. */
struct partition {
	struct cuts cuts; /* whose targets are indexes of parts */
	VEC(struct part) parts;
	VEC(uint32_t) indexes;
	size_t weight; /* of all parts */
	size_t work;   /* the effort spent, even on failure */
};

/* Partitions the values 0 to @max. Returns 0, -ENOMEM, or -E2BIG past @weight_max. */
int partition_make(struct partition *partition, struct arena *arena, const struct member *members,
		   size_t count, u128 max, size_t weight_max);
