/* NODE_SCAN: a list of boxes, tried in order.
 *
 * The list holds only the offsets of its boxes, so the leaves of a tree share one copy of each. */
#pragma once

#include "maps/node.h"

#define SCAN_TESTS_MAX 24u
#define SCAN_BURST 8u /* boxes in one step */

/* True if key.word[.word] is from .lo to .lo + .extent. */
struct scan_test {
	__u32 word;
	__u32 lo, extent;
};

/* A box has a test for each dimension that is not a wildcard. */
struct scan_box {
	__u32 result;
	__u32 n_tests;
	struct scan_test test[];
};

struct scan {
	__u32 count;
	__u32 box[]; /* offsets, in order of result */
};

#define SCAN_BOX_BYTES_MAX (sizeof(struct scan_box) + SCAN_TESTS_MAX * sizeof(struct scan_test))
_Static_assert(SCAN_BOX_BYTES_MAX <= READ_MAX, "a box is one read");
