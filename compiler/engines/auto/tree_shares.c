/* Grows a large tree in parallel. Each share is a range of the root's slots. The number of shares
 * is fixed and they are independent, so the tree is the same on any number of cores. */
#include "compiler/base/parallel.h"
#include "compiler/engines/auto/grower.h"

enum {
	SHARES = 8
};

struct shares {
	const struct grower *whole;
	const struct region *region;
	struct window window;
	struct level *level;
	struct share {
		struct arena arena;
		struct tree tree;
		bool *shed;
	} share[SHARES];
};

static void shares_free(struct shares *shares)
{
	for (int i = 0; i < SHARES; i++)
		arena_free(&shares->share[i].arena);
}

static uint32_t first_slot(const struct shares *shares, unsigned int index)
{
	return (index << shares->window.bits) / SHARES;
}

static int grow_share(void *context, unsigned int index)
{
	struct shares *shares = context;
	const struct grower *whole = shares->whole;
	AUTO_ARENA struct arena scratch = { .budget = whole->scratch->budget };
	struct share *share = &shares->share[index];
	struct tree_params params = *whole->params;
	struct grower grower = { &share->tree, &share->arena, &scratch, whole->boxes, &params };

	share->arena.budget = scratch.budget;
	params.shed = share->shed = arena_new(&share->arena, bool, whole->boxes->count);
	if (!share->shed)
		return -ENOMEM;
	TRY(grower_start(&grower));
	for (uint32_t slot = first_slot(shares, index); slot < first_slot(shares, index + 1);
	     slot++) {
		int child =
			grow_child(&grower, shares->region, shares->window, shares->level, slot);

		TRY(child);
		shares->level->children.at[slot] = child;
	}
	return 0;
}

static int adopt_share(struct grower *whole, struct shares *shares, unsigned int index)
{
	const struct share *share = &shares->share[index];
	struct tree *tree = whole->tree;
	const uint32_t first_node = tree->nodes.count;

	vec_for_each(node, &share->tree.nodes) {
		struct tree_node moved = *node;

		moved.first = tree->entries.count;
		TRY(vec_push(whole->tree_arena, &tree->nodes, moved));
		for (uint32_t i = 0; i < node->count; i++)
			TRY(vec_push(whole->tree_arena, &tree->entries,
				     share->tree.entries.at[node->first + i] +
					     (node->bits ? first_node : 0)));
	}
	for (uint32_t slot = first_slot(shares, index); slot < first_slot(shares, index + 1);
	     slot++)
		shares->level->children.at[slot] += first_node;
	for (size_t box = 0; box < whole->boxes->count; box++)
		whole->params->shed[box] |= share->shed[box];
	tree->n_slots += share->tree.n_slots;
	tree->n_copies += share->tree.n_copies;
	tree->longest_leaf = MAX(tree->longest_leaf, share->tree.longest_leaf);
	return 0;
}

int grow_children_in_shares(struct grower *grower, const struct region *region,
			    struct window window, struct level *level)
{
	CLEANUP(shares_free) struct shares shares = { grower, region, window, level };

	TRY(parallel_run(grow_share, &shares, SHARES));
	for (unsigned int i = 0; i < SHARES; i++)
		TRY(adopt_share(grower, &shares, i));
	return 0;
}
