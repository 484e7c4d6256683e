#include "loader/suggest/kinds.h"

#include "loader/suggest/prior.h"

#define SERVICE_SHARE 0.01 /* of the traffic, for a destination port to make a kind */
#define EXCESS_LEAST 0.05
#define EXCESS_PACKETS_LEAST 200
#define EXCESS_RATIO 3
/* The kinds that grew least, up to this share of the baseline, are taken to hold no flood. */
#define CALM_SHARE 0.15

static const enum feature kind_features[] = {
	FEATURE_PROTOCOL,  FEATURE_LATER_FRAGMENT, FEATURE_LATER_FRAGMENT6,
	FEATURE_TCP_FLAGS, FEATURE_ICMP_TYPE,	   FEATURE_DPORT,
};

struct cell {
	uint16_t codes[ARRAY_SIZE(kind_features)];
	struct tally tally;
	double excess;
};

static int by_codes(const void *left, const void *right)
{
	return memcmp(left, right, sizeof(((struct cell *)NULL)->codes));
}

static int by_growth(const void *left, const void *right)
{
	const struct tally a = ((const struct cell *)left)->tally,
			   b = ((const struct cell *)right)->tally;
	const double first = a.traffic / (a.baseline + 1e-9),
		     second = b.traffic / (b.baseline + 1e-9);

	return (first > second) - (first < second);
}

static int by_excess(const void *left, const void *right)
{
	const struct cell *a = left, *b = right;

	if (a->excess != b->excess)
		return a->excess < b->excess ? 1 : -1;
	return (a->tally.traffic < b->tally.traffic) - (a->tally.traffic > b->tally.traffic);
}

/* @port_shares is zeroed, and has a place for each code. Returns the number of cells. */
static size_t cells_count(struct cell *cells, float *port_shares, const struct feature_table *table)
{
	const struct row *const end = table->rows + table->n_rows;
	size_t count = 0, merged = 0;

	for (const struct row *row = table->rows; row < end; row++)
		port_shares[row->codes[FEATURE_DPORT]] +=
			row->is_covered ? 0 : row->tally.traffic + row->tally.baseline;
	for (const struct row *row = table->rows; row < end; row++) {
		if (row->is_covered || !row->codes[FEATURE_PROTOCOL])
			continue;
		for (size_t i = 0; i < ARRAY_SIZE(kind_features); i++)
			if (kind_features[i] != FEATURE_DPORT ||
			    port_shares[row->codes[FEATURE_DPORT]] >= SERVICE_SHARE)
				cells[count].codes[i] = row->codes[kind_features[i]];
		cells[count++].tally = row->tally;
	}
	qsort(cells, count, sizeof(*cells), by_codes);
	for (size_t i = 0; i < count; i++)
		if (merged && !by_codes(&cells[merged - 1], &cells[i]))
			tally_add(&cells[merged - 1].tally, cells[i].tally);
		else
			cells[merged++] = cells[i];
	return merged;
}

static void signature_of(struct signature *signature, const struct cell *cell,
			 const struct feature_table *table)
{
	signature->n_conditions = 0;
	for (size_t i = 0; i < ARRAY_SIZE(kind_features); i++)
		if (cell->codes[i])
			signature_require(
				signature, kind_features[i],
				table->dictionaries[kind_features[i]].values[cell->codes[i]]);
}

/* The share of the traffic that is normal, or with no baseline, that may be. */
static double normal_share(struct cell *cells, size_t count, const struct feature_table *table)
{
	struct tally calm = { 0 };

	qsort(cells, count, sizeof(*cells), by_growth);
	/* A kind that has gone quiet says nothing of the others. */
	for (size_t i = 0; i < count && calm.baseline < CALM_SHARE; i++)
		if (cells[i].tally.traffic > 0)
			tally_add(&calm, cells[i].tally);
	return table->n_baseline && calm.baseline > 0 ? MIN(calm.traffic / calm.baseline, 1) :
							calm.traffic;
}

int remainder_find(struct remainder *remainder, const struct feature_table *table)
{
	AUTO_ARENA struct arena scratch = { 0 };
	struct cell *cells = arena_new(&scratch, struct cell, table->n_rows + 1);
	float *port_shares = arena_new(&scratch, float, table->n_rows + 1);
	const double least = MAX(EXCESS_LEAST, EXCESS_PACKETS_LEAST / (double)table->n_traffic);
	struct signature signature;
	double normal;
	size_t count;

	if (!cells || !port_shares)
		return -ENOMEM;
	count = cells_count(cells, port_shares, table);
	normal = normal_share(cells, count, table);
	*remainder = (struct remainder){ .normal = normal };
	for (struct cell *cell = cells; cell < cells + count; cell++) {
		double usual = normal * cell->tally.baseline;

		if (!table->n_baseline) {
			signature_of(&signature, cell, table);
			usual = normal * prior_of(&signature).kind;
		}
		if (cell->tally.traffic >= EXCESS_RATIO * usual &&
		    cell->tally.traffic - usual >= least)
			cell->excess = cell->tally.traffic - usual;
		remainder->excess += cell->excess;
	}
	qsort(cells, count, sizeof(*cells), by_excess);
	for (size_t i = 0;
	     i < MIN(count, EXCESSES_MAX) && (i ? cells[i].excess : cells[i].tally.traffic) > 0;
	     i++) {
		struct kind *kind = &remainder->kinds[remainder->n_kinds++];

		signature_of(&kind->signature, &cells[i], table);
		kind->tally = cells[i].tally;
		kind->excess = cells[i].excess;
	}
	return 0;
}
