#include "compiler/engines/parts/fork.h"
#include "compiler/engines/updates/updater.h"

int ledger_write(struct ledger *ledger, struct build *build, const struct boxes *boxes,
		 const struct subtree *trees, uint32_t start)
{
	struct subtree sorted[DIMS_MAX], all;

	for (unsigned int tree = 0; tree < ledger->n_trees; tree++) {
		sorted[tree] = trees[tree];
		ledger->trees[tree] = (struct branch){ trees[tree].node, trees[tree].lowest };
	}
	TRY(fork_write(build->tables, sorted, ledger->n_trees, &all));
	build->entry = all.node;
	build->worst_steps = all.worst_steps;

	ledger->version = LEDGER_VERSION;
	ledger->entry = all.node;
	ledger->n_boxes = ledger->n_built = boxes->count;
	ledger->bytes = tables_end(build->tables) - start;
	ledger->n_dims = boxes->n_dims;
	for (unsigned int dim = 0; dim < boxes->n_dims; dim++) {
		ledger->dims[dim].word = boxes->dims[dim].word;
		ledger->dims[dim].max = boxes->dims[dim].max;
	}
	return tables_add_copy(build->tables, ledger, sizeof(*ledger), NODE_ALIGN, &build->ledger);
}

/* Lists the trees that have a box, by their lowest results. Returns how many. */
static unsigned int trees_sort(const struct ledger *ledger, struct branch *sorted)
{
	unsigned int count = 0;

	for (const struct branch *tree = ledger->trees; tree < ledger->trees + ledger->n_trees;
	     tree++) {
		unsigned int place = count;

		if (tree->lowest == RESULT_MISS)
			continue;
		for (count++; place && sorted[place - 1].lowest > tree->lowest; place--)
			sorted[place] = sorted[place - 1];
		sorted[place] = *tree;
	}
	sorted[count] = (struct branch){ NODE_NONE, RESULT_MISS };
	return count;
}

int ledger_join_trees(struct updater *updater)
{
	struct ledger *ledger = &updater->ledger;
	struct branch sorted[DIMS_MAX + 1];
	const unsigned int count = trees_sort(ledger, sorted);

	if (count < 2) {
		updater->entry = sorted[0].node;
		return 0;
	}
	if (!ledger->fork)
		TRY(block_add(updater, (ledger->n_trees + 1) * sizeof(*sorted), NODE_ALIGN,
			      &ledger->fork));
	memcpy(tables_at(updater->tables, ledger->fork), sorted, (count + 1) * sizeof(*sorted));
	updater->entry = node_at(NODE_FORK, ledger->fork);
	return 0;
}

int ledger_set_tree(struct updater *updater, unsigned int tree, node_ref node, uint32_t result)
{
	struct branch *root = &updater->ledger.trees[tree];

	if (node == root->node && result >= root->lowest)
		return 0;
	*root = (struct branch){ node, node ? MIN(root->lowest, result) : RESULT_MISS };
	return ledger_join_trees(updater);
}

int block_add(struct updater *updater, size_t size, size_t align, uint32_t *offset)
{
	const uint32_t end = tables_end(updater->tables);

	TRY(tables_add(updater->tables, size, align, offset));
	updater->ledger.bytes += tables_end(updater->tables) - end;
	return 0;
}

int block_take(struct updater *updater, enum pile pile, size_t size, uint32_t *offset)
{
	struct ledger *ledger = &updater->ledger;
	const bool is_box = pile >= PILE_BOXES && pile < PILE_TUPLES;

	*offset = ledger->piles[pile];
	if (!*offset)
		return block_add(updater, size, is_box ? sizeof(uint32_t) : NODE_ALIGN, offset);
	ledger->piles[pile] = *(uint32_t *)tables_at(updater->tables, *offset);
	ledger->wasted_bytes -= size;
	return 0;
}

void block_give(struct updater *updater, enum pile pile, size_t size, uint32_t offset)
{
	struct ledger *ledger = &updater->ledger;

	*(uint32_t *)tables_at(updater->tables, offset) = ledger->piles[pile];
	ledger->piles[pile] = offset;
	ledger->wasted_bytes += size;
}
