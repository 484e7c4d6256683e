/* Chooses the best condition on one feature, from a histogram of its values. */
#pragma once

#include "loader/suggest/table.h"

/* A condition is worth the traffic that it covers, less these. */
struct prices {
	double baseline; /* for each share of the baseline that it covers */
	double prior;	 /* the same, for the share that prior.h expects */
	double span;	 /* for each value, range or prefix that it lists */
	double sender;	 /* the least traffic for which a prefix is listed */
};

struct bin {
	uint64_t value;
	struct tally tally;
};

/* @bins are in ascending order. Returns what @condition covers; it may have no spans. */
struct tally condition_choose(struct condition *condition, const struct signature *signature,
			      const struct bin *bins, size_t n_bins, struct prices prices);
