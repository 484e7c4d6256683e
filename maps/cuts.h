/* NODE_CUTS: a node of a decision tree. It concatenates some runs of the key's bits into a cell
 * number, and continues at that cell's child, which may be any kind of node.
 *
 * Equal cuts on one dimension are one run, and cuts on several dimensions are one run each. A
 * single selected bit is a run of length 1. The layout is
 *
 *   struct cut_node, struct cut_groups if it is dense, struct cut_run[n_runs], node_ref[]
 *
 * There is a child for each cell or, in a dense node, for each group of neighbouring cells. */
#pragma once

#include "maps/node.h"

#define CUT_RUNS_MAX 8u
#define CUT_BITS_MAX 16u /* in all the runs of a node */
#define CUT_GROUPS_MAX 8u

struct cut_node {
	__u16 n_runs;
	__u16 is_dense;
};

struct cut_groups {
	__u16 last_cell[CUT_GROUPS_MAX]; /* rising; all ones for unused groups */
};

/* The value 2^width means that the field is absent. It goes in the same cell as 2^width - 1,
 * because it would otherwise take half of the cells for itself. */
struct cut_run {
	__u8 word, width;
	__u8 shift, bits;
};

#define CUT_HEAD_BYTES_MAX                                     \
	(sizeof(struct cut_node) + sizeof(struct cut_groups) + \
	 CUT_RUNS_MAX * sizeof(struct cut_run))
