#include "compiler/engines/auto/fallback_trees.h"

#include "compiler/engines/auto/forest.h"
#include "compiler/engines/auto/tree.h"
#include "compiler/engines/parts/fork.h"
#include "compiler/engines/parts/scan.h"

enum {
	TREES_MAX = 12,
	LEAF_BOXES = 4,
	FOREST_BOXES_MAX = 20000,
	HASTY_BOXES_MIN = 100000,
	/* What the last tree may take to grow, in copies of boxes. */
	LAST_WORK_MIN = 2000000,
	LAST_WORK_PER_BOX = 200,
};

struct fallback_trees {
	struct build *build;
	struct tree trees[TREES_MAX + 1];
	unsigned int n_trees;
};

static int cut_write(struct scan_writer *scans, const struct tree *tree,
		     const struct tree_node *cut, struct window_slot *slots,
		     struct subtree *written)
{
	const uint32_t *children = tree->entries.at + cut->first;
	size_t index = cut - tree->nodes.at;
	uint32_t offset;

	TRY(tables_add(scans->tables, cut->count * sizeof(*slots), NODE_ALIGN, &offset));
	slots[index] = tree_cut_slot(scans->boxes, cut, offset);
	written[index] = SUBTREE_EMPTY;
	for (uint32_t i = 0; i < cut->count; i++) {
		const struct subtree *child = &written[children[i]];

		((struct window_slot *)tables_at(scans->tables, offset))[i] = slots[children[i]];
		written[index].lowest = MIN(written[index].lowest, child->lowest);
		written[index].worst_steps = MAX(written[index].worst_steps, child->worst_steps);
	}
	return 0;
}

static int tree_write(struct scan_writer *scans, const struct tree *tree, struct subtree *out)
{
	AUTO_ARENA struct arena scratch = { .budget = scans->tables->arena.budget };
	struct window_slot *slots = arena_new(&scratch, struct window_slot, tree->nodes.count);
	struct subtree *written = arena_new(&scratch, struct subtree, tree->nodes.count);
	unsigned int height = tree->nodes.at[tree->root].height;
	uint32_t offset;

	if (!slots || !written)
		return -ENOMEM;
	for (size_t i = 0; i < tree->nodes.count; i++) {
		const struct tree_node *node = &tree->nodes.at[i];

		if (node->bits) {
			TRY(cut_write(scans, tree, node, slots, written));
			continue;
		}
		TRY(scan_write(scans, tree->entries.at + node->first, node->count, &written[i]));
		slots[i].base = written[i].node;
	}
	*out = written[tree->root];
	if (!height)
		return 0;
	TRY(tables_add_copy(scans->tables, &slots[tree->root], sizeof(*slots), NODE_ALIGN,
			    &offset));
	out->node = node_at(NODE_WINDOW, offset);
	out->worst_steps += howmany(height + 1, WINDOW_BURST);
	return 0;
}

/* Grows a tree for the boxes that it can separate, and leaves the others in @rest. */
static int peel(struct fallback_trees *fallback_trees, struct selection *rest)
{
	struct arena *arena = fallback_trees->build->scratch;
	bool *shed = arena_new(arena, bool, rest->boxes->count);
	const struct tree_params params = {
		.depth = TREE_DEPTH_MAX,
		.leaf_size = LEAF_BOXES,
		.slot_price = USUAL_SLOT_PRICE,
		.work_limit = SIZE_MAX,
		.shed = shed,
		.is_hasty = rest->count > HASTY_BOXES_MIN,
	};
	uint32_t *chosen = arena_new(arena, uint32_t, rest->count);
	size_t count = 0;

	if (!shed || !chosen)
		return -ENOMEM;
	TRY(tree_grow(&fallback_trees->trees[fallback_trees->n_trees++], arena, *rest, &params));
	for (size_t i = 0; i < rest->count; i++)
		if (shed[rest->chosen[i]])
			chosen[count++] = rest->chosen[i];
	*rest = (struct selection){ rest->boxes, chosen, count };
	return 0;
}

/* The last tree takes all remaining boxes. It copies instead of shedding, so its depth is reduced
 * until it fits the work limit. */
static int grow_last(struct fallback_trees *fallback_trees, struct selection rest)
{
	struct tree *tree = &fallback_trees->trees[fallback_trees->n_trees++];
	struct tree_params params = {
		.depth = TREE_DEPTH_MAX,
		.leaf_size = 2 * LEAF_BOXES,
		.slot_price = USUAL_SLOT_PRICE,
		.work_limit = MAX(LAST_WORK_MIN, LAST_WORK_PER_BOX * rest.count),
	};

	for (;; params.depth--) {
		int error = tree_grow(tree, fallback_trees->build->scratch, rest, &params);

		if (!error || !params.depth)
			return error;
		tree_drop(tree, fallback_trees->build->scratch);
	}
}

int fallback_trees_build(struct build *build, struct selection selection, struct subtree *out)
{
	struct subtree branches[TREES_MAX + 2] = { SUBTREE_EMPTY };
	struct selection rest = selection;
	struct fallback_trees fallback_trees = { build };
	struct scan_writer scans;
	bool is_peeling = true;
	int error = -EAGAIN;

	while (is_peeling) {
		size_t before = rest.count;

		TRY(peel(&fallback_trees, &rest));
		is_peeling = fallback_trees.n_trees < TREES_MAX &&
			     rest.count > FOREST_BOXES_MAX / 4 && before - rest.count > before / 16;
	}
	/* Build the forest before the trees are written, while there is room below ROOT_BYTES. */
	if (rest.count && rest.count <= FOREST_BOXES_MAX)
		error = forest_build(build, rest, &branches[0]);
	if (error == -EAGAIN)
		error = grow_last(&fallback_trees, rest);
	TRY(error);

	TRY(scan_writer_init(&scans, build, selection.boxes));
	for (unsigned int i = 0; i < fallback_trees.n_trees; i++) {
		TRY(tree_write(&scans, &fallback_trees.trees[i], &branches[i + 1]));
		tree_drop(&fallback_trees.trees[i], build->scratch);
	}
	return fork_write(build->tables, branches, fallback_trees.n_trees + 1, out);
}
