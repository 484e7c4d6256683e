/* Helpers for all the trie engines.
 *
 * None builds a trie of pointers. A field's prefixes are sorted, so those under any node are one
 * run of the list. A builder recurses on runs, and writes each node after its children. */
#pragma once

#include "compiler/engines/engine.h"
#include "compiler/engines/parts/prefixes.h"
#include "compiler/engines/parts/subtree.h"
#include "maps/trie.h"

#define KNOB_STRIDE                                            \
	{                                                      \
		"stride", "bits that a node inspects", 1, 1, 8 \
	}

/* One prefix of one box. */
struct entry {
	u128 value;
	uint32_t length;
	uint32_t box;
};

/* The entries under one node, in order of value, length and box. */
struct run {
	struct entry *at;
	size_t count;
	unsigned int field; /* an index of tries.fields */
	unsigned int depth; /* of the node: the entries agree on this many bits */
};

/* Indexes of boxes, rising. */
struct box_set {
	uint32_t *at;
	size_t count;
};

struct tries {
	struct build *build;
	const struct boxes *boxes;
	struct box_fields fields; /* the destination address comes first */
	unsigned int stride;	  /* prefixes are expanded to multiples of it within their word */
	bool encloses;		  /* a range becomes the one prefix around it */
	struct box_set all;
	uint8_t *fields_needed; /* by box: how many leading fields it tests */
};

/* Refuses boxes of more than @max_fields fields, unless that is 0. */
int tries_init(struct tries *tries, struct build *build, const struct boxes *boxes,
	       unsigned int max_fields, unsigned int stride);
int tries_finish(const struct tries *tries, struct subtree root);

/* Room for @count boxes, to be given back with arena_drop(). */
int box_set_reserve(const struct tries *tries, size_t count, struct box_set *set);

/* The run of a root. Give .at back with arena_drop(). Past the last field all are wildcards. */
int run_of_boxes(const struct tries *tries, unsigned int field, struct box_set set,
		 struct run *run);

/* These move the first entries of @run to a run of their own: those that end at its node, and
 * those under child @index. Children must be taken in order. */
struct run run_take_own(struct run *run);
struct run run_take_child(const struct tries *tries, struct run *run, unsigned int stride,
			  uint32_t index);

/* The node that inspects @stride bits at the depth of @run, or fewer where their word ends. */
struct trie_node trie_node_for(const struct tries *tries, const struct run *run,
			       unsigned int stride);

/* The result of box @index, or of the first box of @own, which may be empty. */
struct subtree leaf_of_box(const struct tries *tries, uint32_t index);
struct subtree leaf_of_run(const struct tries *tries, struct run own);

/* Writes @node with its 1 << .stride @children. */
int trie_write(const struct tries *tries, struct trie_node node, struct subtree aside,
	       const struct subtree *children, struct subtree *written);

static inline struct subtree better_leaf(struct subtree one, struct subtree other)
{
	return one.lowest <= other.lowest ? one : other;
}

static inline unsigned int wide_bit_length(u128 value)
{
	return value >> 64 ? 64 + bit_length(value >> 64) : bit_length(value);
}
