/* What every walker works with.
 *
 * A walker is a GLOBAL function that does one bounded burst of work on walk->node and returns
 * FINE or a fault. It is called again, with walk->cursor as it left it, until it enters another
 * node or leaves. To add one: a header here, a kind in maps/node.h and a case in
 * bpf/walkers/walk.h. */
#pragma once

#include "bpf/target/target.h"

INLINE void walk_enter(struct walk *walk, node_ref node)
{
	walk->node = node;
	for (int word = 0; word < WALK_CURSOR_WORDS; word++)
		walk->cursor[word] = 0;
}

/* Ends the work on this node. The walk goes on with a pending one, if any could do better. */
INLINE int walk_leave(struct walk *walk)
{
	walk->node = NODE_NONE;
	return FINE;
}

INLINE void walk_found(struct walk *walk, __u32 result)
{
	if (result < walk->best)
		walk->best = result;
}

/* Keeps @node for later. It can give no result below @lowest. */
INLINE int walk_defer(struct walk *walk, node_ref node, __u32 lowest)
{
	__u64 top = walk->n_pending;

	if (lowest >= walk->best)
		return FINE;
	opaque(top);
	if (top >= WALK_PENDING_MAX)
		return REASON_BAD_TABLE;
	walk->pending[top] = (struct branch){ node, lowest };
	walk->n_pending = top + 1;
	return FINE;
}

/* Has the walk end with @node, which then sees its result. The latest such node goes first. */
INLINE void walk_afterwards(struct walk *walk, node_ref node)
{
	walk->afterwards = walk->afterwards << 32 | node;
}

/* NULL if @word, which came out of the tables, is none of the key's. */
INLINE const __u32 *walk_key_word(const struct walk *walk, __u64 word)
{
	opaque(word);
	return word < KEY_WORDS ? &walk->key.word[word] : NULL;
}
