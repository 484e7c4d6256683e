/* A sparse list of boxes, used before a stage has dimensions. Each box lists only its bounds. */
#pragma once

#include "compiler/key/values.h"

#define BOXES_MAX (1u << 24)

/* A range on one key word. KEY_DERIVED + n means derived word n, until a stage assigns it a
 * word. */
struct bound {
	uint32_t word;
	struct span span;
};

struct bounds {
	const struct bound *at;
	size_t count;
};

/* Starts zeroed. */
struct box_list {
	VEC(uint32_t) ends; /* for each box, where it ends in .bounds */
	VEC(struct bound) bounds;
};

/* Adds the intersection of @bounds as a box, unless it is empty. @bounds may name a word twice.
 * Returns 0, -ENOMEM, or -E2BIG past BOXES_MAX. */
int box_list_add(struct box_list *list, struct arena *arena, struct bounds bounds);

static inline struct bounds box_bounds(const struct box_list *list, size_t box)
{
	uint32_t start = box ? list->ends.at[box - 1] : 0;

	return (struct bounds){ list->bounds.at + start, list->ends.at[box] - start };
}

static inline uint32_t slice_end(struct slice slice)
{
	return slice.first + slice.count;
}
