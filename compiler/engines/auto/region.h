/* A region: the boxes that reach one node of a window tree.
 *
 * A cut reads a window of bits from one dimension. Below the cut those bits are known, so they are
 * removed from every span. What remains of a range is again a range. Each child is therefore a
 * smaller problem of the same kind, and equal children can be shared. */
#pragma once

#include "compiler/engines/auto/selection.h"

struct region {
	unsigned int n_dims;
	uint32_t unread[DIMS_MAX]; /* the bits of each key word that no cut above has read */
	size_t count;
	uint32_t *boxes;    /* indexes, in order */
	struct span *spans; /* over the unread bits, box by box */
};

/* Positions count unread bits only. */
struct window {
	uint8_t dim, shift, bits;
};

/* The slots that a span overlaps: .count of them from .first, wrapping round. */
struct slot_run {
	uint32_t first, count;
};

static inline struct span *region_box(const struct region *region, size_t index)
{
	return region->spans + index * region->n_dims;
}

static inline struct slot_run window_slots(struct window window, struct span span)
{
	uint32_t last_slot = (1u << window.bits) - 1;
	uint32_t lo = span.lo >> window.shift, hi = span.hi >> window.shift;

	return (struct slot_run){ lo & last_slot, MIN(hi - lo, last_slot) + 1 };
}

/* Where the unread bit at @position lies in its key word. */
unsigned int region_key_bit(const struct region *region, unsigned int dim, unsigned int position);

/* These fill a region. The caller allocates its .boxes and .spans. */
void region_of_boxes(struct region *region, struct selection selection);
void region_of_slot(struct region *child, const struct region *parent, struct window window,
		    uint32_t slot, const uint32_t *members, size_t count);

/* Removes boxes that an earlier box contains, and which so can never win. It is cheap, and may miss
 * some. */
void region_drop_hidden(struct region *region, const struct boxes *boxes);
