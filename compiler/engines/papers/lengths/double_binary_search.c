/* Double binary search (Warkhede, Suri and Varghese, 2001), for two fields: a binary search over
 * the columns of the tuple space, in which each step is a binary search inside one column.
 *
 * A rule leaves a primary marker in each column where the outer search must turn towards it, and
 * that marker knows the best rule that contains it. Rules and primary markers leave secondary
 * markers inside their column.
 *
 *   R1: 1* 1*       R2 leaves 11* 100* in column 2, which knows R1,
 *   R2: 111* 100*   and that leaves 11* 10* in the row above
 *
 * It needs rules without conflicts: where each of two rules is the longer in one field, their
 * overlap must be a rule too. The builder adds those overlaps, of which there may be N squared.
 * For W lengths it takes (log W) squared probes, and as many entries for each rule at most. */
#include "compiler/engines/papers/lengths/search.h"

struct column {
	struct pattern_index members; /* its rules and primary markers */
	node_ref longer;	      /* the search of the columns to its right */
};

static int conflicts_resolve(struct plane *plane)
{
	vec_for_each(first, &plane->rules.firsts)
		vec_for_each(second, &plane->rules.seconds[first->item])
			if (!second->parent)
				TRY(plane_inherit(plane, first, second->prefix));
	return 0;
}

/* Only a rule or a primary marker turns the outer search right; a secondary marker does not. */
static struct side_value member_precompute(const struct search *search, const struct pattern *entry)
{
	const struct column *column = search->context;
	const struct nested *member = longest_in_column(&column->members, entry);
	struct side_value value = { 0 };

	if (member) {
		value = value_of_result(member->item);
		value.then = column->longer ?: value.found;
	}
	return value;
}

/* Writes the search of the first of @count columns, with the markers of the others. */
static int column_write(const struct search *search, struct column *column,
			const struct rung *columns, unsigned int count, struct subtree *root)
{
	AUTO_ARENA struct arena arena = { .budget = search->plane->build->scratch->budget };
	struct patterns members = { 0 };

	TRY(vec_reserve(&arena, &members, columns[count - 1].end - columns->first));
	for (const struct pattern *each = columns->first; each < columns[count - 1].end; each++) {
		struct pattern *member = &members.at[members.count++];

		*member = pattern_cut(*each, FIRST, columns->length);
		member->result = best_in_quadrant(&search->plane->rules, member);
	}
	TRY(patterns_index(&members, &arena, &column->members));
	return binary_search_write(search, SECOND, members.at, members.at + members.count, root);
}

static int columns_write(const struct plane *plane, const struct rung *columns, unsigned int count,
			 struct subtree *root)
{
	const unsigned int middle = count / 2;
	struct subtree shorter, longer;
	struct column column;
	struct search search = { plane, member_precompute, &column };

	*root = SUBTREE_EMPTY;
	if (!count)
		return 0;
	TRY(columns_write(plane, columns, middle, &shorter));
	TRY(columns_write(plane, columns + middle + 1, count - middle - 1, &longer));
	search.after = shorter.node;
	column.longer = longer.node;
	TRY(column_write(&search, &column, columns + middle, count - middle, root));
	root->worst_steps += MAX(shorter.worst_steps, longer.worst_steps);
	return 0;
}

static int double_binary_search_build(struct build *build, const struct boxes *boxes)
{
	struct ladder columns;
	struct subtree root;
	struct plane plane;

	TRY(plane_init(&plane, build, boxes, 2));
	TRY(conflicts_resolve(&plane));
	ladder_init(&columns, plane.patterns.at, plane_end(&plane), FIRST);
	TRY(columns_write(&plane, columns.rung, columns.n_rungs, &root));
	build->entry = root.node;
	build->worst_steps = root.worst_steps;
	return 0;
}

const struct engine engine_double_binary_search = {
	.name = "double-binary-search",
	.summary = "two fields: binary search over the columns of the tuple space, and in each",
	.max_fields = 2,
	.build = double_binary_search_build,
};
