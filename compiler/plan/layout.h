/* Writes a graph as the routines and data of a plan. */
#pragma once

#include "compiler/plan/graph.h"

/* Fills the entries and words of @header, and the plan's other sections in @parts. Allocates from
 * the graph's arena. Returns 0, -ENOMEM or -E2BIG. */
int plan_lay_out(struct plan_header *header, struct image *parts, struct graph *graph,
		 const int *entries);
