/* TabTree's updates. A box's small fields select its tree and its bits select a leaf, where it
 * joins a list or a tuple space. A list that grows too long becomes a tuple space.
 *
 * A new box may have a wildcard in a bit that a node tests. It is not copied into the children. It
 * goes in a leaf beside the node, and a fork of the two replaces the node. */
#include "compiler/engines/papers/cuts/fields.h"
#include "compiler/engines/updates/engines.h"
#include "compiler/engines/updates/lists.h"
#include "compiler/engines/updates/tuples.h"

/* The bits were chosen for the original boxes, so a tree that grows far beyond them is rebuilt. */
#define GROWTH_FACTOR 8ull
#define GROWTH_ALLOWED 1024

struct beside {
	struct branch node, leaf, end;
};

/* Where the descent of a box ends. */
struct stop {
	unsigned int tree;
	uint32_t slot; /* the offset of the reference to .node, or 0 for the root */
	node_ref node; /* a leaf, or else a node that the box is wild in, or the fork around one */
};

static unsigned int tree_of(const struct updater *updater, const struct change *box)
{
	const struct updater_state *updater_state = &updater->updater_state;
	unsigned int tree = 0;

	for (unsigned int label = SMALL_IN_FIRST; label <= SMALL_IN_SECOND; label++) {
		const int dim = __builtin_ffs((int)updater_state->fields[label]) - 1;

		if (dim >= 0 && span_is_small(box->spans[dim], &updater->shape.dims[dim],
					      updater_state->small_bits))
			tree |= label;
	}
	return tree;
}

/* The offset of the child that all of @box goes to, or 0. No node of a TabTree is dense. */
static uint32_t child_slot(const struct updater *updater, node_ref node, const struct change *box)
{
	const struct cut_node *head = updater_node(updater, node);
	const struct cut_run *runs = (const struct cut_run *)(head + 1);
	uint32_t cell = 0;

	for (const struct cut_run *run = runs; run < runs + head->n_runs; run++) {
		const struct span span = change_span(updater, box, run->word);
		const uint32_t top = (1ull << run->width) - 1;
		const uint32_t bits = MIN(span.lo, top) >> run->shift;

		if (bits != MIN(span.hi, top) >> run->shift)
			return 0;
		cell = cell << run->bits | (bits & ((1u << run->bits) - 1));
	}
	return node_offset(node) + sizeof(*head) + head->n_runs * sizeof(*runs) +
	       cell * sizeof(node_ref);
}

static struct beside *beside_at(const struct updater *updater, node_ref fork)
{
	return updater_node(updater, fork);
}

static struct stop descend(const struct updater *updater, const struct change *box)
{
	struct stop stop = { tree_of(updater, box) };

	for (stop.node = updater->updater_state.trees[stop.tree].node;;) {
		const bool forks = node_kind_of(stop.node) == NODE_FORK;
		const node_ref node = forks ? beside_at(updater, stop.node)->node.node : stop.node;
		const uint32_t slot =
			node_kind_of(node) == NODE_CUTS ? child_slot(updater, node, box) : 0;

		if (!slot)
			return stop;
		stop.slot = slot;
		stop.node = *(node_ref *)tables_at(updater->tables, slot);
	}
}

/* Returns the leaf of @stop. Its id is an offset or a tree's number, which cannot collide. */
static struct tuple_space leaf_of(const struct updater *updater, const struct stop *stop)
{
	const bool forks = node_kind_of(stop->node) == NODE_FORK;

	return (struct tuple_space){ forks ? beside_at(updater, stop->node)->leaf.node : stop->node,
				     stop->slot ?: stop->tree };
}

/* Stores the changed @leaf of @stop, which has gained @result or RESULT_MISS. */
static int leaf_store(struct updater *updater, const struct stop *stop, node_ref leaf,
		      uint32_t result)
{
	node_ref node = leaf;

	if (node_kind_of(stop->node) == NODE_FORK) {
		struct beside *beside = beside_at(updater, stop->node);

		beside->leaf = (struct branch){ leaf, MIN(beside->leaf.lowest, result) };
		node = leaf ? stop->node : beside->node.node;
		if (!leaf)
			block_give(updater, FREE_LIST_FORKS, sizeof(*beside),
				   node_offset(stop->node));
	}
	if (stop->slot) {
		*(node_ref *)tables_at(updater->tables, stop->slot) = node;
		node = updater->updater_state.trees[stop->tree].node;
	}
	return updater_state_set_tree(updater, stop->tree, node, result);
}

static int fork_around(struct updater *updater, node_ref *node)
{
	const struct branch none = { NODE_NONE, RESULT_MISS };
	const struct beside beside = { { *node, 0 }, none, none };
	uint32_t offset;

	TRY(block_take(updater, FREE_LIST_FORKS, sizeof(beside), &offset));
	*node = node_at(NODE_FORK, offset);
	*beside_at(updater, *node) = beside;
	return 0;
}

static int list_to_tuples(struct updater *updater, struct tuple_space *leaf)
{
	const node_ref list = leaf->first;

	leaf->first = NODE_NONE;
	for (uint32_t place = 0; place < list_count(updater, list); place++) {
		const uint32_t offset = list_item(updater, list, place);
		struct change box;

		box_load(updater, offset, &box);
		box_free(updater, offset);
		TRY(tuples_insert(updater, leaf, &box));
	}
	list_free(updater, list);
	return 0;
}

static int leaf_insert(struct updater *updater, struct tuple_space *leaf, const struct change *box)
{
	if (node_kind_of(leaf->first) == NODE_HASH)
		return tuples_insert(updater, leaf, box);
	TRY(list_insert(updater, &leaf->first, box));
	/* A scan of up to SCAN_BURST boxes takes one step, and no tuple space takes fewer. */
	if (list_count(updater, leaf->first) <= MAX(updater->updater_state.binth, SCAN_BURST))
		return 0;
	return list_to_tuples(updater, leaf);
}

static int tabtree_insert(struct updater *updater, const struct change *box)
{
	struct stop stop = descend(updater, box);
	struct tuple_space leaf;

	if (updater->updater_state.n_boxes >=
	    GROWTH_FACTOR * updater->updater_state.n_built + GROWTH_ALLOWED)
		return updater_stale(updater, "the rules have outgrown the trees");
	if (node_kind_of(stop.node) == NODE_CUTS)
		TRY(fork_around(updater, &stop.node));
	leaf = leaf_of(updater, &stop);
	TRY(leaf_insert(updater, &leaf, box));
	return leaf_store(updater, &stop, leaf.first, box->result);
}

static int tabtree_remove(struct updater *updater, const struct change *box)
{
	const struct stop stop = descend(updater, box);
	struct tuple_space leaf = leaf_of(updater, &stop);

	if (node_kind_of(leaf.first) == NODE_CUTS)
		return -ENOENT;
	TRY(node_kind_of(leaf.first) == NODE_HASH ? tuples_remove(updater, &leaf, box) :
						    list_remove(updater, &leaf.first, box));
	return leaf_store(updater, &stop, leaf.first, RESULT_MISS);
}

const struct update_ops tabtree_updates = { tabtree_insert, tabtree_remove };
