/* Keys and values of the side maps: the kernel hash map and LPM trie that a generation may have
 * beside its flat tables. Each map holds many tables, distinguished by an id in the key. */
#pragma once

#include "maps/node.h"

enum side_kind {
	SIDE_HASH,
	SIDE_LPM,
	SIDE_KINDS
};

/* The kernel takes about 100 bytes for an entry, so a full map stays under 1 GiB. */
#define SIDE_ENTRIES_MAX (1u << 23)

#define HASH_KEY_WORDS 5u
#define LPM_KEY_WORDS 4u
#define LPM_TABLE_BITS 32u
#define LPM_KEY_BITS (LPM_TABLE_BITS + 32 * LPM_KEY_WORDS)

struct hash_key {
	__u32 table;
	__u32 word[HASH_KEY_WORDS];
};

struct lpm_key {
	__u32 length; /* in bits, those of .table included */
	__u32 table;
	__be32 word[LPM_KEY_WORDS]; /* zero past the length */
};

union side_key {
	struct hash_key hash;
	struct lpm_key lpm;
};
_Static_assert(sizeof(struct hash_key) == sizeof(struct lpm_key), "no key has padding");

/* maps/hash.h and maps/lpm.h say what a walker does with it. */
struct side_value {
	node_ref found;
	union {
		node_ref then;
		__u32 next_table;
	};
};

struct side_entry {
	union side_key key;
	struct side_value value;
};
_Static_assert(sizeof(struct side_entry) == 32, "entries are stored");
