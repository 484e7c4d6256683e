/* NODE_TRIE: a node that picks a child by some bits of the key. All the trie engines use it.
 *
 * A child may be any node: a result (leaf pushing), the next field's trie, or a node of another
 * trie (a switch pointer). */
#pragma once

#include "maps/node.h"

#define TRIE_BURST 4u /* nodes in one step */
#define TRIE_STRIDE_MAX 16u
#define TRIE_CHECKS_MAX 4u

struct trie_node {
	__u8 word, shift, stride; /* the child's index is .stride bits of .word, from .shift up */
	__u8 n_checks;		  /* only with a stride of 1; they follow the two children */
	node_ref aside;		  /* searched as well as the child */
	node_ref child[];
};

/* Checks the bits that path compression skipped. If a check fails, the node matches nothing. */
struct trie_check {
	__u32 word;
	__u32 mask, value;
};

/* How many children lie within the same read as their node. */
#define TRIE_NEAR_CHILDREN ((READ_MAX - sizeof(struct trie_node)) / sizeof(node_ref))
