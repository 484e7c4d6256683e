/* The fork walker: enters the first branch and leaves the rest pending. */
#pragma once

#include "bpf/walkers/walker.h"
#include "maps/fork.h"

/* Inlined, because it is too short to be worth a call or a step of its own. */
INLINE int fork_step(const struct generation *gen, struct walk *walk)
{
	const __u32 offset = node_offset(walk->node);
	const struct branch *branch = table_at(gen, offset, 2 * sizeof(*branch));

	if (!branch)
		return REASON_BAD_TABLE;
	if (branch[0].lowest >= walk->best)
		return walk_leave(walk);
	walk_enter(walk, branch[0].node);
	return walk_defer(walk, node_at(NODE_FORK, offset + sizeof(*branch)), branch[1].lowest);
}
