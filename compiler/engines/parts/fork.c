#include "compiler/engines/parts/fork.h"

#include "maps/bounds.h"
#include "maps/fork.h"

/* Ties are broken by node, so that the same rules give the same bytes. */
static int compare_lowest(const void *left, const void *right)
{
	const struct subtree *a = left, *b = right;

	if (a->lowest != b->lowest)
		return a->lowest < b->lowest ? -1 : 1;
	return (a->node > b->node) - (a->node < b->node);
}

int pending_check(struct tables *tables, const struct subtree *subtree)
{
	if (subtree->pending <= WALK_PENDING_MAX)
		return 0;
	return tables_exceed(tables, "nodes to come back to", subtree->pending, WALK_PENDING_MAX);
}

int fork_write(struct tables *tables, struct subtree *branches, size_t count, struct subtree *fork)
{
	struct subtree joined = SUBTREE_EMPTY;
	struct branch *list;
	uint32_t offset;

	if (count)
		qsort(branches, count, sizeof(*branches), compare_lowest);
	while (count && branches[count - 1].lowest == RESULT_MISS)
		count--;
	if (count < 2) {
		*fork = count ? branches[0] : joined;
		return 0;
	}

	TRY(tables_add(tables, (count + 1) * sizeof(*list), NODE_ALIGN, &offset));
	list = tables_at(tables, offset);
	for (size_t index = 0; index < count; index++) {
		const struct subtree *branch = &branches[index];
		const bool more_follow = index + 1 < count;

		list[index] = (struct branch){ branch->node, branch->lowest };
		joined.pending = MAX(joined.pending, branch->pending + more_follow);
		joined.worst_steps += 1 + branch->worst_steps;
	}
	list[count] = (struct branch){ NODE_NONE, RESULT_MISS };
	joined.node = node_at(NODE_FORK, offset);
	joined.lowest = branches[0].lowest;
	*fork = joined;
	return pending_check(tables, &joined);
}
