/* NODE_MULTIWAY: one node of a search tree over the ranges of a key word. */
#pragma once

#include "maps/node.h"

#define MULTIWAY_CHILDREN 8u
#define MULTIWAY_BURST 4u /* nodes in one step */

/* A lookup takes the first child whose .last is at least the key word. A child may be any kind of
 * node. */
struct multiway {
	__u32 word;
	__u32 last[MULTIWAY_CHILDREN - 1]; /* rising; all ones from the final child on */
	node_ref child[MULTIWAY_CHILDREN];
};
_Static_assert(sizeof(struct multiway) == 64, "a node fills a cache line");
