/* Counts packets and bytes by key, in bounded memory.
 *
 * The counts are exact up to HISTOGRAM_EXACT_KEYS different keys. Past that, each run of light
 * neighbours gives its counts to one of its keys, drawn in proportion to its packets. A heavy key
 * keeps its own count, and a range of keys, such as a prefix, is wrong only by the two runs at its
 * ends. The error has no bias, and the sum stays exact. */
#pragma once

#include "compiler/base/util.h"

#define HISTOGRAM_EXACT_KEYS 32768

struct bin {
	u128 key;
	uint64_t packets, bytes;
};

/* Starts zeroed. */
struct histogram {
	struct bin *bins;
	uint16_t *recent; /* by a hash of the key: where its bin may be */
	size_t count, room;
	uint64_t packets, bytes;
	uint64_t draws;
	bool estimated; /* some counts have moved to a neighbour */
};

/* Returns 0 or -ENOMEM. */
int histogram_add(struct histogram *histogram, struct bin bin);
/* Leaves one bin for each key, in ascending order, until the next addition. */
void histogram_sort(struct histogram *histogram);
void histogram_free(struct histogram *histogram);
