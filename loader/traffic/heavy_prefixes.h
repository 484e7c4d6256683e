/* Finds the prefixes that stand out among addresses: hierarchical heavy hitters. */
#pragma once

#include "loader/traffic/histogram.h"

/* Each prefix has a twentieth of the packets outside the listed prefixes within it. */
#define HEAVY_PREFIXES_MAX 20

struct heavy_prefix {
	struct bin bin; /* its first address, and the counts of all its addresses */
	unsigned int length;
};

/* @addresses is sorted, and each has its first bit in the key's top bit. Shares are of @total
 * packets. Returns how many it has @found, or -ENOMEM. */
int heavy_prefixes_find(const struct histogram *addresses, uint64_t total,
			struct heavy_prefix found[HEAVY_PREFIXES_MAX]);
