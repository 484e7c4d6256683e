#include "compiler/engines/papers/cuts/choices.h"

#include <math.h>

#include "compiler/engines/papers/cuts/fields.h"

/* Doubling the cells must multiply the copies by less than this, or it gains too little. */
#define COPIES_GROWTH_MAX 1.9

/* Gives @cut an empty run for each dimension with at least the mean number of distinct spans. */
static void choose_dims(struct grower *grower, const struct zone *zone, size_t *distinct,
			struct cut *cut)
{
	size_t total = 0, candidates = 0;

	for (unsigned int dim = 0; dim < zone->boxes->n_dims; dim++) {
		distinct[dim] = grower_distinct(grower, zone, dim);
		total += distinct[dim];
		candidates += distinct[dim] > 0;
	}
	for (unsigned int dim = 0; dim < zone->boxes->n_dims && cut->n_runs < CUT_RUNS_MAX; dim++)
		if (distinct[dim] && distinct[dim] * candidates >= total)
			cut->run[cut->n_runs++] = zone_equal_run(zone, dim, 0);
}

/* Doubles the cuts of the run where that copies fewest boxes. Ties go to the run with the most
 * spans per cell. Returns the number of copies, or 0, with @cut unchanged, if it would reach
 * @limit. */
static uint64_t double_best_run(const struct zone *zone, const size_t *distinct, double limit,
				struct cut *cut)
{
	uint64_t fewest = 0;
	size_t densest = 0;
	struct cut best = *cut;

	for (unsigned int index = 0; index < cut->n_runs; index++) {
		const struct dim_run *run = &cut->run[index];
		const size_t density = distinct[run->dim] >> run->bits;
		struct cut trial = *cut;
		uint64_t copies;

		if (!run->shift)
			continue;
		trial.run[index] = zone_equal_run(zone, run->dim, run->bits + 1);
		copies = cut_copies(&trial, zone);
		if ((double)copies < limit &&
		    (!fewest || copies < fewest || (copies == fewest && density > densest))) {
			best = trial;
			fewest = copies;
			densest = density;
		}
	}
	*cut = best;
	return fewest;
}

int choose_hypercut(struct grower *grower, const struct zone *zone, struct cut *cut)
{
	const double most_cells =
		MIN(grower->style.spfac * sqrt((double)zone->count), 1u << CUT_BITS_MAX);
	size_t distinct[DIMS_MAX];
	struct cut wide = { 0 };
	uint64_t copies;

	choose_dims(grower, zone, distinct, &wide);
	copies = double_best_run(zone, distinct, INFINITY, &wide);
	while (copies && (2u << cut_bits(&wide)) <= most_cells)
		copies = double_best_run(zone, distinct, COPIES_GROWTH_MAX * (double)copies, &wide);
	for (unsigned int index = 0; index < wide.n_runs; index++)
		if (wide.run[index].bits)
			cut->run[cut->n_runs++] = wide.run[index];
	return 0;
}

void choose_fixed_cut(const struct zone *zone, uint32_t fields, unsigned int most_bits,
		      struct cut *cut)
{
	/* More cells than members would be mostly empty. */
	unsigned int bits_left = MIN(most_bits, bit_length(zone->count));

	for (; fields; fields &= fields - 1) {
		const unsigned int fair = howmany(bits_left, __builtin_popcount(fields));
		unsigned int dim = __builtin_ctz(fields), bits;

		while (!zone_free_bits(zone, dim) && dim_continues_field(zone->boxes, dim + 1))
			dim++;
		bits = zone_free_bits(zone, dim) - zone_wild_bits(zone, dim);
		bits = MIN(bits, fair);
		if (bits)
			cut->run[cut->n_runs++] = zone_equal_run(zone, dim, bits);
		bits_left -= bits;
	}
}
