#include "compiler/engines/papers/tries/grid.h"

#include "compiler/engines/parts/fork.h"

/* A written node of a source trie, kept while longer destinations may switch to it. */
struct cell {
	struct subtree subtree;
	struct subtree held;
	uint32_t children; /* where they start in grid.links; 0 for a leaf */
};

/* Cells and links go by index. The first of each stands for none. */
struct grid {
	const struct tries *tries;
	struct scan_writer *lists;
	VEC(struct cell) cells;
	VEC(uint32_t) links;
};

static int boxes_of_run(const struct tries *tries, struct run own, struct box_set *set)
{
	TRY(box_set_reserve(tries, own.count, set));
	for (; set->count < own.count; set->count++)
		set->at[set->count] = own.at[set->count].box;
	return 0;
}

/* Adds the boxes of @own to @held, the boxes that shorter destinations have for the same source. */
static int hold(struct grid *grid, struct run own, struct subtree *held)
{
	struct subtree both[2] = { *held };
	struct box_set set;

	if (!grid->lists || !own.count) {
		*held = better_leaf(*held, leaf_of_run(grid->tries, own));
		return 0;
	}
	TRY(boxes_of_run(grid->tries, own, &set));
	TRY(scan_write(grid->lists, set.at, set.count, &both[1]));
	arena_drop(grid->tries->build->scratch, set.at);
	return fork_write(grid->tries->build->tables, both, ARRAY_SIZE(both), held);
}

static int write_source(struct grid *grid, struct run run, uint32_t twin, uint32_t *written);

/* @twins is where the children of the twin start, or 0. */
static int write_source_node(struct grid *grid, struct run run, uint32_t twins, struct cell *cell)
{
	const struct trie_node node = trie_node_for(grid->tries, &run, grid->tries->stride);
	struct subtree children[1u << node.stride];

	TRY(vec_reserve(grid->tries->build->scratch, &grid->links, ARRAY_SIZE(children)));
	cell->children = grid->links.count;
	grid->links.count += ARRAY_SIZE(children);
	for (uint32_t index = 0; index < ARRAY_SIZE(children); index++) {
		const struct run below = run_take_child(grid->tries, &run, node.stride, index);
		uint32_t child = twins ? grid->links.at[twins + index] : 0;

		/* Where this trie has nothing, the twin's child stays: that is the switch pointer.
		 */
		if (below.count)
			TRY(write_source(grid, below, child, &child));
		grid->links.at[cell->children + index] = child;
		children[index] = grid->cells.at[child].subtree;
	}
	return trie_write(grid->tries, node, cell->held, children, &cell->subtree);
}

/* @twin is the node with the same source bits under the longest shorter destination that has
 * one. */
static int write_source(struct grid *grid, struct run run, uint32_t twin, uint32_t *written)
{
	struct cell cell = grid->cells.at[twin];

	TRY(hold(grid, run_take_own(&run), &cell.held));
	cell.subtree = cell.held;
	if (run.count || cell.children)
		TRY(write_source_node(grid, run, cell.children, &cell));
	*written = grid->cells.count;
	return vec_push(grid->tries->build->scratch, &grid->cells, cell);
}

static int write_source_trie(struct grid *grid, struct run own, uint32_t *root)
{
	struct arena *scratch = grid->tries->build->scratch;
	struct box_set set;
	struct run run;

	TRY(boxes_of_run(grid->tries, own, &set));
	TRY(run_of_boxes(grid->tries, 1, set, &run));
	TRY(write_source(grid, run, *root, root));
	arena_drop(scratch, run.at);
	arena_drop(scratch, set.at);
	return 0;
}

/* @source is the root of the source trie of the longest destination so far. */
static int write_destination(struct grid *grid, struct run run, uint32_t source,
			     struct subtree *written)
{
	const size_t n_cells = grid->cells.count, n_links = grid->links.count;
	const struct run own = run_take_own(&run);

	if (own.count)
		TRY(write_source_trie(grid, own, &source));
	*written = grid->cells.at[source].subtree;
	if (run.count) {
		const struct trie_node node = trie_node_for(grid->tries, &run, grid->tries->stride);
		struct subtree children[1u << node.stride];

		for (uint32_t index = 0; index < ARRAY_SIZE(children); index++)
			TRY(write_destination(grid,
					      run_take_child(grid->tries, &run, node.stride, index),
					      source, &children[index]));
		TRY(trie_write(grid->tries, node, SUBTREE_EMPTY, children, written));
	}
	grid->cells.count = n_cells;
	grid->links.count = n_links;
	return 0;
}

int grid_build(const struct tries *tries, struct scan_writer *lists)
{
	struct grid grid = { tries, lists };
	struct subtree root;
	struct run run;

	TRY(vec_push(tries->build->scratch, &grid.cells,
		     (struct cell){ SUBTREE_EMPTY, SUBTREE_EMPTY }));
	TRY(vec_push(tries->build->scratch, &grid.links, 0));
	TRY(run_of_boxes(tries, 0, tries->all, &run));
	TRY(write_destination(&grid, run, 0, &root));
	return tries_finish(tries, root);
}
