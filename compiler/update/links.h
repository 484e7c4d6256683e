/* The links between rules: jumps, and live sets that they share. A patch sees only a few rules, so
 * these checks stand in for those that a full compile makes across all of them. */
#pragma once

#include "compiler/update/journal.h"

/* Returns -EAGAIN if the added rules may jump in a loop, too deep, or to a chain that is not
 * loaded. */
int jumps_check(const struct journal *journal, const struct image *image);

/* Returns -EAGAIN unless the added rules use live sets and meters just as the image has them, and
 * as its remaining rules do. In @patch, an added rule has a number above the image's. */
int dynset_uses_check(const struct policy *patch, const struct journal *journal,
		      const struct image *image);
