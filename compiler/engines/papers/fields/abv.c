/* Aggregated bit vectors (Baboescu and Varghese, 2001). Bit vectors are mostly zeros, so each
 * gets a summary, with a bit for each group of boxes of which any fits. The summaries are
 * intersected first, and only the groups that survive are read.
 *
 *   in groups of two    source  00 10 01 01    summary  0 1 1 1
 *                       port    10 01 00 01             1 1 0 1    read groups 1 and 3
 *
 * Group 1 is a false match: each field has a box in it, but not the same one. Sorting the boxes
 * by their fields makes those rarer, but then every match must be found, and not just the first.
 * There is one level of summaries. */
#include "compiler/engines/papers/fields/vectors.h"

enum {
	STRIDE,
	AGGREGATE,
	SORT
};

/* Field by field, the wider span first and then the lower. */
static int by_fields(const void *left, const void *right, void *context)
{
	const uint32_t *one = left, *other = right;
	const struct boxes *boxes = context;

	for (unsigned int dim = 0; dim < boxes->n_dims; dim++) {
		const struct span a = box_at(boxes, *one)[dim], b = box_at(boxes, *other)[dim];

		if (a.hi - a.lo != b.hi - b.lo)
			return a.hi - a.lo > b.hi - b.lo ? -1 : 1;
		if (a.lo != b.lo)
			return a.lo < b.lo ? -1 : 1;
	}
	return (*one > *other) - (*one < *other);
}

static int rearrange(struct boxes *boxes, struct arena *arena)
{
	uint32_t *order = arena_new(arena, uint32_t, boxes->count);
	struct boxes given = *boxes;

	boxes->spans = arena_new(arena, struct span, boxes->count * boxes->n_dims);
	boxes->results = arena_new(arena, uint32_t, boxes->count);
	if (!order || !boxes->spans || !boxes->results)
		return -ENOMEM;
	for (size_t i = 0; i < boxes->count; i++)
		order[i] = i;
	qsort_r(order, boxes->count, sizeof(*order), by_fields, &given);
	for (size_t i = 0; i < boxes->count; i++) {
		memcpy(box_at(boxes, i), box_at(&given, order[i]),
		       boxes->n_dims * sizeof(struct span));
		boxes->results[i] = given.results[order[i]];
	}
	return 0;
}

static int abv_build(struct build *build, const struct boxes *boxes)
{
	const unsigned int group = build->knobs[AGGREGATE];
	const struct vector_style style = { FIELD_AGGREGATE, build->knobs[STRIDE],
					    bit_length(group / 2), build->knobs[SORT] };
	struct boxes arranged = *boxes;

	if (!powerof2(group))
		return diag_fail(build->diag, -EINVAL,
				 "bad engine option 'aggregate=%u'" HELP "use a power of two",
				 group);
	if (style.rearranged)
		TRY(rearrange(&arranged, build->scratch));
	return vectors_build(build, &arranged, style);
}

const struct engine engine_abv = {
	.name = "abv",
	.summary = "bit vectors with summaries that skip their zeros",
	.knobs = {
		[STRIDE] = STRIDE_KNOB(0),
		[AGGREGATE] = { "aggregate", "rules for each summary bit, a power of two", 64, 1, 64 },
		[SORT] = { "sort", "1 rearranges the rules, for fewer false matches", 1, 0, 1 },
	},
	.build = abv_build,
};
