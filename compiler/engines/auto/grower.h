/* The state of a tree under construction, shared by tree.c and tree_shares.c. */
#pragma once

#define XXH_INLINE_ALL
#include <xxhash.h>

#include "compiler/engines/auto/tree.h"
#include "compiler/engines/auto/window.h"

/* Equal regions share one node. They are compared by a 128-bit hash alone. */
struct memo_entry {
	XXH128_hash_t hash;
	uint32_t node_plus_one;
};

/* What one level of the recursion holds while its children grow. */
struct level {
	unsigned int depth;
	VEC(uint32_t) boxes;
	VEC(struct span) spans;
	VEC(uint32_t) slot_ends;
	VEC(uint32_t) members;
	VEC(uint32_t) children;
};

struct grower {
	struct tree *tree;
	struct arena *tree_arena, *scratch;
	const struct boxes *boxes;
	const struct tree_params *params;
	struct level levels[TREE_DEPTH_MAX + 1];
	struct memo_entry *memo;
	size_t memo_size;
	float *tally;
	size_t work;
};

/* Finishes initialising @grower. The caller has set .tree, .tree_arena, .scratch, .boxes and the
 * tree's parameters, and zeroed the rest. */
int grower_start(struct grower *grower);

/* Grows the child of @slot, whose members @level lists, and returns its index. */
int grow_child(struct grower *grower, const struct region *region, struct window window,
	       const struct level *level, uint32_t slot);

/* The same for every slot of the root, on all cores. Leaves the indexes in level->children. */
int grow_children_in_shares(struct grower *grower, const struct region *region,
			    struct window window, struct level *level);
