/* Sequential binary search, for two fields: a binary search on lengths finds the longest prefix of
 * the first field, and another searches that prefix's column of the tuple space.
 *
 * One column is enough because every rule is copied to each longer first prefix inside its own.
 *
 *   R5: 11* 10*      packet 1101 1001: the longest first prefix is 11*, and in
 *   R6: 1* 100*      column 2 the search finds R5 and then R6's copy, 11* 100*
 *
 * For W lengths it takes 2 log W probes. The copies may number N squared; they also cover every
 * overlap, so conflicts need no care of their own. */
#include "compiler/engines/papers/lengths/search.h"

static struct side_value copy_precompute(const struct search *search, const struct pattern *entry)
{
	return value_of_result(best_in_quadrant(&search->plane->rules, entry));
}

/* The context is the columns' searches, by length. */
static struct side_value first_precompute(const struct search *search, const struct pattern *entry)
{
	const struct nested *first =
		nest_longest(search->plane->rules.firsts, pattern_prefix(entry, FIRST));
	const node_ref *columns = search->context;

	return (struct side_value){ .then = first ? columns[first->prefix.length] : NODE_NONE };
}

static int columns_write(struct plane *plane, node_ref *by_length, uint64_t *worst_steps)
{
	const struct search search = { plane, copy_precompute };
	struct ladder columns;

	vec_for_each(first, &plane->rules.firsts)
		TRY(plane_inherit(plane, first, (struct prefix){ 0 }));
	ladder_init(&columns, plane->patterns.at, plane_end(plane), FIRST);
	for (const struct rung *rung = columns.rung; rung < columns.rung + columns.n_rungs;
	     rung++) {
		struct subtree column;

		TRY(binary_search_write(&search, SECOND, rung->first, rung->end, &column));
		by_length[rung->length] = column.node;
		*worst_steps = MAX(*worst_steps, column.worst_steps);
	}
	return 0;
}

static int sequential_binary_search_build(struct build *build, const struct boxes *boxes)
{
	node_ref columns[LENGTHS_MAX] = { 0 };
	struct plane plane;
	const struct search search = { &plane, first_precompute, columns };
	uint64_t column_steps = 0;
	struct subtree root;

	TRY(plane_init(&plane, build, boxes, 2));
	TRY(columns_write(&plane, columns, &column_steps));
	plane.patterns.count = 0;
	vec_for_each(first, &plane.rules.firsts)
		plane.patterns.at[plane.patterns.count++] =
			pattern_of(first->prefix, (struct prefix){ 0 }, RESULT_MISS);
	TRY(binary_search_write(&search, FIRST, plane.patterns.at, plane_end(&plane), &root));
	build->entry = root.node;
	build->worst_steps = root.worst_steps + column_steps;
	return 0;
}

const struct engine engine_sequential_binary_search = {
	.name = "sequential-binary-search",
	.summary = "two fields: a binary search on lengths in the first field, then in the second",
	.max_fields = 2,
	.build = sequential_binary_search_build,
};
