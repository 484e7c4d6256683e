/* Ranks the boxes' ranges in each field, so that one comparison shows whether two are disjoint. */
#pragma once

#include "compiler/base/arena.h"
#include "compiler/engines/parts/prefixes.h"

/* Both ends are included. */
struct interval {
	u128 lo, hi;
};

/* Distinct ranges are ranked from 1 by their upper ends, so 0 can stand for none. */
struct axis {
	struct box_field field;
	uint32_t n_ranks;
	uint32_t *rank;	 /* by box */
	uint32_t *clear; /* by rank: the highest rank that ends before it begins */

	uint32_t *order; /* the boxes that are left, by rising rank */
	size_t n_left;
};

struct axes {
	unsigned int count;
	struct axis at[DIMS_MAX];
};

int axes_make(struct axes *axes, struct arena *arena, const struct boxes *boxes);

/* Removes from .order each box whose byte in @taken is not 0. */
void axis_drop_taken(struct axis *axis, const uint8_t *taken);

/* Whether @box begins after the range of rank @previous has ended. */
static inline bool axis_is_past(const struct axis *axis, uint32_t box, uint32_t previous)
{
	return previous <= axis->clear[axis->rank[box]];
}

static inline struct interval box_interval(const struct boxes *boxes, size_t index,
					   struct box_field field)
{
	const struct span *spans = box_at(boxes, index) + field.first_dim;
	struct interval joint = { 0 };

	for (unsigned int i = 0; i < field.n_dims; i++) {
		joint.lo = joint.lo << 32 | spans[i].lo;
		joint.hi = joint.hi << 32 | spans[i].hi;
	}
	return joint;
}

struct placed_box {
	struct interval interval;
	uint32_t index;
};
