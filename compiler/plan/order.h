/* Deals the nodes of a graph to routines, in an order that lets most packets only jump forward. */
#pragma once

#include "compiler/lower/box_list.h"
#include "compiler/plan/graph.h"

struct order {
	uint32_t *nodes;	    /* their indexes, routine by routine */
	VEC(struct slice) routines; /* of .nodes */
};

/* Also turns the small searches near the @entries into comparisons. Returns 0, -ENOMEM, or -E2BIG
 * if the nodes have too many shapes. */
int order_find(struct order *order, struct graph *graph, const int *entries);
