/* Boxes before a stage has chosen its dimensions: each lists only its bounds. */
#pragma once

#include "compiler/key/values.h"

#define BOXES_MAX (1u << 24)

/* Word KEY_DERIVED + n stands for derived word n, until a stage gives it a real word. */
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
	VEC(uint32_t) ends; /* in .bounds */
	VEC(struct bound) bounds;
};

/* Adds the box that is inside all of @bounds, which may name a word twice, unless it is empty.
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
