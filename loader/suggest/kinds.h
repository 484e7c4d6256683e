/* Sorts the traffic that no rule covers into kinds of packet, to see whether some flood is left. */
#pragma once

#include "loader/suggest/table.h"

#define EXCESSES_MAX 3

struct kind {
	struct signature signature;
	struct tally tally;
	double excess; /* the share of the traffic that is more than is normal for it */
};

struct remainder {
	struct kind
		kinds[EXCESSES_MAX]; /* the largest excesses first, or if none, the largest kind */
	size_t n_kinds;
	double excess; /* of all kinds */
	double normal; /* the share of the traffic that is normal, by the kinds that grew least */
};

int remainder_find(struct remainder *remainder, const struct feature_table *table);
