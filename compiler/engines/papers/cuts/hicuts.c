/* HiCuts (Gupta and McKeown, 1999): cut the space into equal slices along one dimension, and each
 * slice again, until few enough boxes reach a slice to try them in order.
 *
 *   r0: port 0-15      four cuts on the port:   0-15  16-31  32-47  48-63
 *   r1: port 32-47                              r0    r2     r1     r2
 *   r2: any                                     r2 is covered in two slices, and dropped there
 *
 * A node cuts the dimension with the most distinct spans. It doubles the slices while they and
 * the boxes in them number at most spfac times its own boxes. A wide box is copied to every slice
 * that it reaches, so memory can grow as the boxes to the power of the dimensions. */
#include "compiler/engines/papers/cuts/grower.h"

enum {
	BINTH,
	SPFAC,
	EFFORT
};

static int choose_hicut(struct grower *grower, const struct zone *zone, struct cut *cut)
{
	const double space = grower->style.spfac * (double)zone->count;
	unsigned int best = 0;
	size_t most = 0;

	for (unsigned int dim = 0; dim < zone->boxes->n_dims; dim++) {
		const size_t distinct = grower_distinct(grower, zone, dim);

		if (distinct > most) {
			most = distinct;
			best = dim;
		}
	}
	if (!most)
		return 0;
	for (unsigned int bits = 1; bits <= MIN(zone_free_bits(zone, best), CUT_BITS_MAX); bits++) {
		const struct cut trial = { 1, { zone_equal_run(zone, best, bits) } };

		if (bits > 1 && (double)(cut_copies(&trial, zone) + (1u << bits)) > space)
			break;
		*cut = trial;
	}
	return 0;
}

static int hicuts_build(struct build *build, const struct boxes *boxes)
{
	const struct tree_style style = {
		.choose = choose_hicut,
		.binth = (size_t)build->knobs[BINTH],
		.spfac = build->knobs[SPFAC],
		.effort = build->knobs[EFFORT],
	};

	return grow_one_tree(build, boxes, &style);
}

const struct engine engine_hicuts = {
	.name = "hicuts",
	.summary = "a decision tree that cuts one field at a time into equal parts",
	.knobs = { BINTH_KNOB(8), SPFAC_KNOB(4), EFFORT_KNOB(4096) },
	.build = hicuts_build,
};
