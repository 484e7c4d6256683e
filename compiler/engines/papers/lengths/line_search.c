/* Line search (Waldvogel, 2000), for two fields: visit every column of the tuple space, and
 * search each as prefix_length_search.c does.
 *
 *   R3: 1* 0*    R4: 1* 00*    R6: 1* 100*      packet 1101 1001, in column 1:
 *                                               (1, 2) finds R6's marker 1* 10*
 *                                               (1, 3) finds R6
 *
 * For W lengths in each field it takes W log W probes, and up to log W entries for each rule. */
#include "compiler/engines/papers/lengths/search.h"

static int line_search_build(struct build *build, const struct boxes *boxes)
{
	struct plane plane;
	struct search search = { &plane, column_precompute };
	struct ladder columns;

	TRY(plane_init(&plane, build, boxes, 2));
	ladder_init(&columns, plane.patterns.at, plane_end(&plane), FIRST);
	build->worst_steps = 0;
	for (unsigned int i = columns.n_rungs; i--;) {
		struct subtree column;

		TRY(binary_search_write(&search, SECOND, columns.rung[i].first, columns.rung[i].end,
					&column));
		search.after = column.node;
		build->worst_steps += column.worst_steps;
	}
	build->entry = search.after;
	return 0;
}

const struct engine engine_line_search = {
	.name = "line-search",
	.summary = "two fields: a binary search on lengths in every column of the tuple space",
	.max_fields = 2,
	.build = line_search_build,
};
