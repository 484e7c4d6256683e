/* Rectangle search (Srinivasan, Suri and Varghese, 1999), for two fields.
 *
 * A rule leaves a marker in every tuple to its left, and every entry knows the best rule above it
 * in its column. So a miss rules out the rest of a row, and a hit settles a column. The search
 * starts at the bottom left, and moves up on a miss and right on a hit.
 *
 *            column 1       column 2          packet 1101 1001
 *   row 2    1* 00*  R4     11* 10*  R5       (1, 3) hits R6, (2, 3) misses, (2, 2) hits R5
 *   row 3    1* 100* R6
 *
 * For W lengths in each field it takes 2W - 1 probes, and up to W entries for each rule. */
#include "compiler/engines/papers/lengths/search.h"

/* @probes holds those of the row above, by column, and then this row's. */
static int row_write(const struct search *search, const struct ladder *columns,
		     const struct rung *row, node_ref *probes)
{
	const struct pattern *long_enough = row->end;
	struct ladder sorted;

	ladder_init(&sorted, row->first, row->end, FIRST);
	for (unsigned int column = columns->n_rungs; column--;) {
		const uint8_t length[AXES] = { columns->rung[column].length, row->length };
		const struct hash_probe ways = { .hit = probes[column + 1],
						 .miss = probes[column] };

		while (long_enough > row->first && long_enough[-1].length[FIRST] >= length[FIRST])
			long_enough--;
		TRY(tuple_probe_write(search, length, long_enough, row->end, &ways,
				      &probes[column]));
	}
	return 0;
}

static int rectangle_search_build(struct build *build, const struct boxes *boxes)
{
	struct plane plane;
	const struct search search = { &plane, column_precompute };
	node_ref probes[LENGTHS_MAX + 1] = { 0 };
	struct ladder columns, rows;

	TRY(plane_init(&plane, build, boxes, 2));
	/* The second sort reorders the patterns, so only the lengths in @columns stay valid. */
	ladder_init(&columns, plane.patterns.at, plane_end(&plane), FIRST);
	ladder_init(&rows, plane.patterns.at, plane_end(&plane), SECOND);
	for (unsigned int row = 0; row < rows.n_rungs; row++)
		TRY(row_write(&search, &columns, &rows.rung[row], probes));
	build->entry = probes[0];
	build->worst_steps = rows.n_rungs ? rows.n_rungs + columns.n_rungs - 1 : 0;
	return 0;
}

const struct engine engine_rectangle_search = {
	.name = "rectangle-search",
	.summary = "two fields: each probe rules out a row or a column of the tuple space",
	.max_fields = 2,
	.build = rectangle_search_build,
};
