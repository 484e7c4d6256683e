/* Layout of the flow cache: NODE_CACHE, and the map that stores the results of earlier lookups.
 *
 * Each generation that uses a cache has its own map, so the cache is empty after a reload. The map
 * is per CPU, so no line is ever read half written. It is direct-mapped: a new flow evicts the one
 * in its line. */
#pragma once

#include "maps/fields.h"

enum cache_use {
	CACHE_OF_FLOWS,	   /* keyed by words of the key */
	CACHE_OF_PRODUCTS, /* keyed by the registers that field lookups filled */
	CACHE_USES
};

/* Cache nodes come in pairs. The first looks the flow up. On a miss, the walk searches from .miss
 * and then goes to .keep, the second node, which stores the result. */
struct cache_node {
	__u32 owner; /* id of the pair; never 0 */
	node_ref miss;
	node_ref keep; /* NODE_NONE in the second */
	__u8 use;
	__u8 n_words;
	__u8 masked;	/* flows are megaflows; the second node finds their mask in the registers */
	__u8 mask_list; /* which list of masks; pairs may share one */
	__u8 word[FIELDS_MAX];
};

/* Holds a flow and its result, or a mask. A mask never changes once it is written. */
struct cache_line {
	__u32 owner; /* 0: empty */
	__u32 mask;  /* index in its list of the mask that was applied to .word */
	__u32 result;
	__u32 pad[5];
	__u32 word[FIELDS_MAX];
};

#define CACHE_FLOW_BITS 14
#define CACHE_FLOWS (1u << CACHE_FLOW_BITS)
#define CACHE_MASK_LISTS 8u
#define CACHE_MASKS 32u /* in a list; the last one keeps every bit */

/* In the map, the lists of masks come after the flows. */
#define CACHE_LINES (CACHE_FLOWS + CACHE_MASK_LISTS * CACHE_MASKS)
#define CACHE_LINES_PER_PAGE 256u /* fills the largest per-CPU value that the kernel allows */
#define CACHE_PAGES (CACHE_LINES / CACHE_LINES_PER_PAGE)
_Static_assert(CACHE_LINES % CACHE_LINES_PER_PAGE == 0, "pages are whole");

struct cache_page {
	struct cache_line line[CACHE_LINES_PER_PAGE];
};

struct cache_tally {
	__u64 hits, misses;
};
