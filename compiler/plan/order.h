/* Assigns graph nodes to routines, and orders those so that most packets only jump forward. */
#pragma once

#include "compiler/lower/box_list.h"
#include "compiler/plan/graph.h"

struct order {
	uint32_t *nodes;	    /* their indexes, routine by routine */
	VEC(struct slice) routines; /* slices of .nodes */
};

/* Also turns the small searches near the @entries into comparisons. Returns 0, -ENOMEM, or -E2BIG
 * if the nodes have too many shapes. */
int order_find(struct order *order, struct graph *graph, const int *entries);
