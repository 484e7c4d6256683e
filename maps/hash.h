/* NODE_HASH: one probe of a table in the kernel's hash map (maps/side.h), keyed by masked words of
 * the packet's key.
 *
 * Probes are linked by .hit and .miss into a search. On a hit, the value's .found is a candidate
 * for the result. When the search ends, the walk continues at the .then of the last hit that had
 * one, or else at .after. If a .found is a node other than a result, its probe must end the
 * search. */
#pragma once

#include "maps/side.h"

#define HASH_LINKS_MAX 5u

/* Selects the key words and bits for one map lookup. Unused positions have a mask of zero. */
struct hash_link {
	__u8 word[HASH_KEY_WORDS];
	__u8 pad[3];
	__u32 mask[HASH_KEY_WORDS];
};

/* A key of more than HASH_KEY_WORDS takes a chain of lookups, one for each link. Each but the last
 * yields the .next_table for the next lookup. */
struct hash_probe {
	node_ref hit, miss; /* NODE_NONE ends the search */
	node_ref after;
	__u32 lowest_later; /* no later probe gives a result below it */
	__u32 table;
	__u32 n_links;
	struct hash_link link[];
};

#define HASH_PROBE_BYTES_MAX (sizeof(struct hash_probe) + HASH_LINKS_MAX * sizeof(struct hash_link))
