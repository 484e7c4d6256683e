/* NODE_FORK: searches several nodes, and keeps the lowest result.
 *
 * It is a list of branches sorted by .lowest, and ends with one whose .lowest is RESULT_MISS. The
 * tail of the list is itself a fork, so a fork of any length pushes only one pending node. */
#pragma once

#include "maps/node.h"

struct branch {
	node_ref node;
	__u32 lowest; /* no walk from .node gives a lower result */
};
_Static_assert(sizeof(struct branch) == NODE_ALIGN, "every branch can begin a node");
