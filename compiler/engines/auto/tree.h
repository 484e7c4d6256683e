/* Grows window trees in memory, before they are written. An inner node (a cut) branches on a window
 * of adjacent key bits. A leaf lists boxes, which the data path checks in full. */
#pragma once

#include "compiler/base/vec.h"
#include "compiler/engines/auto/selection.h"
#include "maps/auto.h"

#define TREE_DEPTH_MAX AUTO_DEPTH_MAX
#define USUAL_SLOT_PRICE 0.02F

struct tree_node {
	uint8_t dim, shift;
	uint8_t bits;	/* 0 for a leaf */
	uint8_t height; /* levels below it, on the longest path */
	uint32_t first; /* in tree.entries: a cut's children or a leaf's boxes */
	uint32_t count;
};

/* Children come before their parents. A node may have several parents. */
struct tree {
	VEC(struct tree_node) nodes;
	VEC(uint32_t) entries;
	uint32_t root;
	size_t n_slots, n_copies;
	uint32_t longest_leaf;
	bool is_table; /* to be laid out as buckets; see struct auto_tree */
};

struct tree_params {
	unsigned int depth;	/* no leaf is deeper */
	unsigned int leaf_size; /* a node with no more boxes than this is a leaf */
	float slot_price;	/* see struct window_goal */
	size_t work_limit;	/* in copies of boxes; past it the result is -EAGAIN */

	/* By box. If set, boxes that would overfill a leaf are marked here and left out. */
	bool *shed;
	bool is_hasty; /* see struct window_goal */
};

int tree_grow(struct tree *tree, struct arena *arena, struct selection selection,
	      const struct tree_params *params);
void tree_drop(struct tree *tree, struct arena *arena);

/* Returns the slot that points at @cut, whose own slots are at @offset. */
static inline struct window_slot tree_cut_slot(const struct boxes *boxes,
					       const struct tree_node *cut, uint32_t offset)
{
	return (struct window_slot){
		.base = offset / NODE_ALIGN,
		.key_offset = boxes->dims[cut->dim].word * sizeof(uint32_t),
		.shift = cut->shift,
		.mask = cut->count - 1,
	};
}
