#include "compiler/engines/auto/region.h"

/* Past this many boxes, comparing all pairs costs more than it gains. */
enum {
	PAIRWISE_MAX = 48
};

unsigned int region_key_bit(const struct region *region, unsigned int dim, unsigned int position)
{
	uint32_t unread = region->unread[dim];

	while (position--)
		unread &= unread - 1;
	return __builtin_ctz(unread);
}

void region_of_boxes(struct region *region, struct selection selection)
{
	const struct boxes *boxes = selection.boxes;

	region->n_dims = boxes->n_dims;
	region->count = selection.count;
	for (unsigned int dim = 0; dim < boxes->n_dims; dim++)
		region->unread[dim] = low_bits(bit_length(boxes->dims[dim].max));
	for (size_t i = 0; i < selection.count; i++) {
		const struct span *from = box_at(boxes, selection.chosen[i]);
		struct span *to = region_box(region, i);

		region->boxes[i] = selection.chosen[i];
		for (unsigned int dim = 0; dim < boxes->n_dims; dim++) {
			to[dim] = from[dim];
			/* No key exceeds the maximum, and this way a wildcard covers every bit
			 * pattern. */
			if (to[dim].hi >= boxes->dims[dim].max)
				to[dim].hi = region->unread[dim];
		}
	}
}

/* Returns the part of @span whose window bits equal @slot, with those bits removed. That part must
 * not be empty. */
static struct span span_in_slot(struct span span, struct window window, uint32_t slot)
{
	uint32_t below = (1u << window.shift) - 1, last_slot = (1u << window.bits) - 1;
	uint32_t lo_slot = span.lo >> window.shift & last_slot;
	uint32_t hi_slot = span.hi >> window.shift & last_slot;
	uint32_t lo = span.lo >> window.bits & ~below, hi = span.hi >> window.bits & ~below;

	if (lo_slot == slot)
		lo |= span.lo & below;
	else if (lo_slot > slot)
		lo += below + 1;

	if (hi_slot == slot)
		hi |= span.hi & below;
	else if (hi_slot > slot)
		hi |= below;
	else
		hi--;
	return (struct span){ lo, hi };
}

void region_of_slot(struct region *child, const struct region *parent, struct window window,
		    uint32_t slot, const uint32_t *members, size_t count)
{
	unsigned int key_shift = region_key_bit(parent, window.dim, window.shift);

	child->n_dims = parent->n_dims;
	child->count = count;
	memcpy(child->unread, parent->unread, sizeof(child->unread));
	child->unread[window.dim] &= ~(((1u << window.bits) - 1) << key_shift);
	for (size_t i = 0; i < count; i++) {
		struct span *spans = region_box(child, i);

		child->boxes[i] = parent->boxes[members[i]];
		memcpy(spans, region_box(parent, members[i]), parent->n_dims * sizeof(*spans));
		spans[window.dim] = span_in_slot(spans[window.dim], window, slot);
	}
}

static bool box_fills(const struct region *region, const struct span *box)
{
	for (unsigned int dim = 0; dim < region->n_dims; dim++)
		if (box[dim].lo || box[dim].hi < low_bits(__builtin_popcount(region->unread[dim])))
			return false;
	return true;
}

static bool is_hidden(const struct region *region, const struct boxes *boxes,
		      const struct span *box, size_t n_earlier)
{
	/* With many boxes, compare only with the previous two. That still catches repeated
	 * rules. */
	size_t first = region->count > PAIRWISE_MAX ? n_earlier - MIN(n_earlier, 2) : 0;

	for (size_t i = first; i < n_earlier; i++) {
		if (box_contains(region_box(region, i), box, region->n_dims)) {
			box_rely_on(boxes, region->boxes[i]);
			return true;
		}
	}
	return false;
}

void region_drop_hidden(struct region *region, const struct boxes *boxes)
{
	size_t kept = 0;

	for (size_t i = 0; i < region->count; i++) {
		const struct span *box = region_box(region, i);

		if (is_hidden(region, boxes, box, kept))
			continue;
		if (kept != i) {
			region->boxes[kept] = region->boxes[i];
			memcpy(region_box(region, kept), box, region->n_dims * sizeof(*box));
		}
		kept++;
		if (i + 1 < region->count && box_fills(region, box)) {
			box_rely_on(boxes, region->boxes[i]);
			break;
		}
	}
	region->count = kept;
}
