/* NODE_AUTO and NODE_WINDOW: the tables of the auto engine, which compiler/engines/auto/auto.c
 * explains.
 *
 * All that a NODE_AUTO points at lies below ROOT_BYTES, where a read costs one mask. Each part
 * takes the same work for every key, so only a tree's early exit can be mispredicted. */
#pragma once

#include "maps/key.h"
#include "maps/node.h"

#define AUTO_TREES_MAX 6
#define AUTO_DEPTH_MAX 4
#define AUTO_CHECKS_MAX 4
#define AUTO_EXTRAS_MAX 6
#define AUTO_ROWS_MAX 16
#define AUTO_PARTITIONS_MAX 6
#define AUTO_LISTS_MAX 4
#define WINDOW_BURST 5 /* slots of a NODE_WINDOW in one step */

/* One entry of a window tree. A cut goes on to the slot at
 * .base + (key word >> .shift & .mask), in units of 8 bytes. A leaf has no mask. */
struct window_slot {
	__u32 base;
	__u8 key_offset; /* in bytes */
	__u8 shift;
	__u16 mask;
};
_Static_assert(sizeof(struct window_slot) == NODE_ALIGN, "slots count in units of 8 bytes");

/* Under NODE_WINDOW a leaf's .base is the node to go on with. Under NODE_AUTO it is the leaf's
 * own place, so a descent of fixed depth idles there, and the bits from this one up hold the
 * offset of its records. */
#define LEAF_RECORDS_SHIFT 25

/* A record is a box, as pairs of 64-bit words that each test several fields at once:
 *
 *   ranges     protocol and ports, in lanes
 *   addresses  one pair for IPv4, four for IPv6
 *   extras     further lanes, if the forest has any
 *
 * A lane is one bit wider than its field. That guard bit is set in (key - lo) | (hi - key) just
 * when the field is out of range. Below its lanes the first pair carries the result. */
struct record_ranges {
	__u64 minus_lo, hi;
};

/* Holds if (key + .minus_lo) & .mask is 0: each half spans a power of two, from anywhere. */
struct record_addresses {
	__u64 minus_lo, mask;
};

/* IPv6 rules that test only the first 32 bits of addresses get IPv4's records. */
enum record_form {
	RECORDS_NONE,
	RECORDS_IPV4,
	RECORDS_IPV4_EXTRAS,
	RECORDS_IPV6,
	RECORDS_IPV6_EXTRAS
};

#define RECORD_RESULT_SHIFT 1
#define RECORD_RESULTS (1u << 17)
#define LANE_SPORT 18
#define LANE_DPORT 36
#define LANE_L4PROTO 54
#define LANE_GUARDS (1ULL << (LANE_DPORT - 1) | 1ULL << (LANE_L4PROTO - 1) | 1ULL << 63)
#define LANE_RESULT_BITS ((1ULL << LANE_SPORT) - 1)

struct auto_extra {
	__u8 key_offset, lane;
};

/* A tree of depth 0 is a table: its root's window picks a bucket of records, with no slot
 * between. That saves a cache miss. */
struct auto_tree {
	struct window_slot root;
	__u8 depth;	   /* slots to read */
	__u8 checks;	   /* records to try; those past a leaf's own are other true boxes */
	__u16 bucket_size; /* in units of 8 bytes */
	__u32 settled;	   /* offset of a bit for each result that ends the search here, or 0 */
};

/* Many ranges of one 32-bit word that share a result, as a block list gives. A value is inside
 * one if an odd number of their borders are at or below it. */
#define LIST_SEARCH_STEPS 17
#define LIST_TESTS_MAX 8

/* One of the other matches of a list's rule. Holds if the word less .lo is at most .extent. */
struct list_test {
	__u32 lo, extent;
	__u8 key_offset;
	__u8 pad[3];
};

/* What a key must pass as well. It lies just before the list's index. */
struct list_guard {
	struct list_test test[LIST_TESTS_MAX];
};

struct auto_list {
	__u32 index;   /* offset of a __u32 for each high half, and one more: borders before it */
	__u32 borders; /* offset of their low halves, in order */
	__u32 result;
	__u8 key_offset;
	__u8 n_tests; /* with none, it has no guard */
	__u8 pad[2];
};

/* The sieve has a row for each key word, whose values fall into classes that no box tells apart.
 * A column holds 63 boxes: their results, and for each class of each row a word of those that fit
 * it. A sheet is a set of columns of which any key needs only one.
 *
 * A column is named by its offset in units of COLUMN_ALIGN, and a class by the place of its word
 * in a column. */
#define COLUMN_ALIGN 128u
#define COLUMN_BOXES 63

/* A row finds its class in a trie of bytes, always reading every byte. The entry after @name is
 * at forest.trie + name * TRIE_UNIT + (byte >> name % 64) * 2.
 *
 * A block's name is a multiple of 64, so the byte picks an entry in it. A class's name is any
 * other multiple of 8, so the byte is shifted away, and the one entry there names the class again.
 * A path that ends early thus idles in one cache line, with no branch. */
#define TRIE_UNIT 8u
#define BLOCK_NAME_STEP 64u
#define TRIE_BYTES_MAX (65536 * TRIE_UNIT)

struct bitvec_block {
	__u16 next[256];
};
_Static_assert(sizeof(struct bitvec_block) == BLOCK_NAME_STEP * TRIE_UNIT, "blocks lie end to end");

struct bitvec_row {
	__u16 top; /* a block */
	__u8 key_offset;
	__u8 n_bytes;
};

/* The first rows are always these, so that code which knows them can walk them. */
enum usual_row {
	ROW_L4PROTO,
	ROW_DPORT,
	ROW_SADDR,
	ROW_DADDR,
	ROW_SPORT,
	USUAL_ROWS
};
#define BITVEC_ROWS_MIN 3

/* The trie begins with the top blocks of the usual rows, for keys that have all their fields. Then
 * come the entries of the classes, and then the other blocks. */
struct bitvec_class {
	__u16 name;
	__u16 column[AUTO_PARTITIONS_MAX]; /* the one that it picks, in the sheets that its row
					    * selects
					    */
};

struct bitvec_column {
	__u32 result[COLUMN_BOXES + 1]; /* by bitvec_result_index() */
	__u64 pad[8];	 /* so that the entry of the first class comes after the top blocks */
	__u64 fitting[]; /* earlier boxes in lower bits; bit 0 is never set */
};

#define BITVEC_MULTIPLIER 0x03f79d71b4cb0a89ULL

/* A de Bruijn multiplication, for want of an instruction that finds the lowest bit. No bit
 * shares index 0 with bit 0. */
static inline __u32 bitvec_result_index(__u64 fitting)
{
	return (fitting & -fitting) * BITVEC_MULTIPLIER >> 58;
}

/* Items of one size that lie in a row. */
struct auto_extent {
	__u32 offset, count, item_size;
};

struct auto_forest {
	__u32 miss;	/* above every result; with trees, at most RECORD_RESULTS */
	__u8 last_word; /* the highest word of the key that is read */
	__u8 n_lists;

	__u8 n_trees;
	__u8 record_form;
	__u8 n_extras;
	__u8 pad[3];
	struct auto_extra extra[AUTO_EXTRAS_MAX];
	__u64 extra_guards;

	__u32 trie;
	__u8 n_rows;
	__u8 n_partitions;
	__u8 selector[AUTO_PARTITIONS_MAX]; /* the offset in probe.classes of what picks a column */
	__u32 pad2;

	struct auto_tree tree[AUTO_TREES_MAX];
	struct bitvec_row row[AUTO_ROWS_MAX];
	struct auto_list list[AUTO_LISTS_MAX];

	/* No walker reads these. They let the loader erase a result. */
	struct auto_extent records[AUTO_TREES_MAX], columns;
	__u32 pad3;
};
_Static_assert(sizeof(struct auto_forest) <= READ_MAX, "a forest's header is one read");

enum fast_mode {
	FAST_OFF,
	FAST_BITVEC_ONLY, /* of the usual rows, which it reads from the frame */
	FAST_FIVE_FIELDS, /* only addresses, protocol and ports are tested */
	FAST_ALL_FIELDS,
	FAST_ANY_FOREST, /* all fields, and the walker is called instead of inlined */
};

/* A copy in the root of a family's first op, if that is a match on one forest. */
struct fast_path {
	__u32 mode;
	__u32 actions;
	struct auto_forest forest;
};

/* How the fast path gets from a result to its counter. The loader chooses. */
enum action_route {
	ROUTE_BANKS,
	ROUTE_FIRST_PAGE, /* every slot is in the page that needs no outer map */
	ROUTE_RUNS,
};

/* A large table of actions costs a cache miss that the counter's then waits for. But neighbouring
 * rules mostly have neighbouring slots, so the loader sums the table up in these. */
#define RUN_ACTIONS 32u
#define ACTION_RUNS (RECORD_RESULTS / RUN_ACTIONS)

struct action_run {
	__u32 first; /* the first action, were it to accept; 0 if the run is irregular */
	__u32 drops; /* a bit for each action */
};
