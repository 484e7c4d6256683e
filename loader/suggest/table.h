/* The packets that a suggestion is made from: a bounded random choice of each input, and for the
 * search, a table of their features. */
#pragma once

#include "compiler/base/vec.h"
#include "loader/suggest/features.h"

#define RESERVOIR_MAX 100000
#define TABLE_ROWS_MAX 16384 /* of each input */

struct kept_frame {
	uint8_t bytes[176];
	uint32_t captured, length;
	float weight;
};

/* Starts zeroed. Its frames are in random order, so the first few are a fair sample too. */
struct reservoir {
	VEC(struct kept_frame) frames;
	unsigned short random[3];
	uint64_t seen, first_ns, last_ns;
	double weight; /* of all that were seen */
};

int reservoir_add(struct reservoir *reservoir, struct arena *arena, const void *frame,
		  size_t captured, size_t length, uint64_t weight, uint64_t time_ns);
/* Packets a second, or 0 if the times do not tell. */
double reservoir_rate(const struct reservoir *reservoir);

/* Both are shares: of the traffic, and of the baseline. */
struct tally {
	float traffic, baseline;
};

struct row {
	struct tally tally; /* one of the two is 0 */
	bool is_opening;    /* a SYN */
	bool is_covered;    /* by a rule that has been chosen */
	uint16_t codes[FEATURES];
};

/* A row holds each value as its index here, in ascending order. Code 0 stands for an absent
 * feature, and for a value that is too rare for a rule to list. */
struct dictionary {
	uint64_t *values;
	size_t count;
};

struct feature_table {
	struct row *rows;
	size_t n_rows, n_traffic, n_baseline; /* the traffic comes first */
	struct dictionary dictionaries[FEATURES];
	bool payload_was_cut;
};

int feature_table_build(struct feature_table *table, struct arena *arena,
			const struct reservoir *traffic, const struct reservoir *baseline);
bool table_matches(const struct feature_table *table, const struct row *row,
		   const struct signature *signature);

static inline void tally_add(struct tally *sum, struct tally more)
{
	sum->traffic += more.traffic;
	sum->baseline += more.baseline;
}
