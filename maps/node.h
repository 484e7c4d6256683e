/* The address space of the tables, and the references between their nodes.
 *
 * A generation is one flat space of bytes. The root header is at offset 0, and the engines' tables
 * begin at TABLES_START. The first ROOT_BYTES are in the root's own array value, and the rest is in
 * far banks. Each map value ends with a copy of the first READ_MAX bytes of the next. So a read of
 * that size never spans two values, and engines can ignore the boundaries. */
#pragma once

#include <linux/types.h>

#define TABLES_START (512u << 10)
#define TABLES_END (1u << 31)
#define ROOT_BYTES (8u << 20)
#define BANK_BYTES (1u << 20)
#define READ_MAX 1024u

/* How far an unchecked index can reach beyond an offset below ROOT_BYTES. See near_read(). */
#define NEAR_REACH ((512u << 10) + READ_MAX)

/* A walk returns the lowest result of the boxes that match the key, or this if none matches. */
#define RESULT_MISS 0x0fffffffu

/* A node reference. The low four bits are the kind, and the rest is the offset in units of 8
 * bytes. */
typedef __u32 node_ref;

enum node_kind {
	NODE_NONE,     /* matches nothing */
	NODE_RESULT,   /* matches everything; the result stands in place of the offset */
	NODE_FORK,     /* maps/fork.h: several nodes; the lowest result wins */
	NODE_SCAN,     /* maps/scan.h: boxes in order */
	NODE_AUTO,     /* maps/auto.h */
	NODE_WINDOW,   /* maps/auto.h */
	NODE_HASH,     /* maps/hash.h: a probe of the kernel's hash map */
	NODE_LPM,      /* maps/lpm.h: a lookup in the kernel's LPM trie */
	NODE_TRIE,     /* maps/trie.h */
	NODE_TCAM,     /* maps/tcam.h: rows of values and masks */
	NODE_MULTIWAY, /* maps/multiway.h: a search among ranges */
	NODE_CUTS,     /* maps/cuts.h: a node of a decision tree */
	NODE_FIELDS,   /* maps/fields.h */
	NODE_CACHE,    /* maps/cache.h */
	NODE_KINDS = 16,
};

#define NODE_ALIGN 8u

static inline node_ref node_at(enum node_kind kind, __u32 offset)
{
	return offset / NODE_ALIGN * NODE_KINDS + kind;
}

static inline node_ref node_with_result(__u32 result)
{
	return result * NODE_KINDS + NODE_RESULT;
}

static inline enum node_kind node_kind_of(node_ref node)
{
	return (enum node_kind)(node % NODE_KINDS);
}

static inline __u32 node_offset(node_ref node)
{
	return node / NODE_KINDS * NODE_ALIGN;
}

static inline __u32 node_result(node_ref node)
{
	return node / NODE_KINDS;
}
