/* The walker of NODE_WINDOW trees (maps/auto.h). Unlike a forest's trees, they may lie beyond
 * ROOT_BYTES, and a leaf may be any node. */
#pragma once

#include "bpf/walkers/auto_trees.h"
#include "bpf/walkers/walker.h"

GLOBAL int window_step(const struct generation *gen, struct walk *walk)
{
	__u32 offset;

	if (!gen || !walk)
		return REASON_MISSING_MAP;
	offset = node_offset(walk->node);
	UNROLLED
	for (int level = 0; level < WINDOW_BURST; level++) {
		const struct window_slot *slot = table_at(gen, offset, sizeof(*slot));

		if (!slot)
			return REASON_BAD_TABLE;
		if (!slot->mask) {
			walk_enter(walk, slot->base);
			return FINE;
		}
		offset = window_next(slot, &walk->key) * NODE_ALIGN;
	}
	walk_enter(walk, node_at(NODE_WINDOW, offset));
	return FINE;
}
