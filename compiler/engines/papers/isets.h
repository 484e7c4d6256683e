/* Finds the independent sets for the isets engine. It is separate so that tests can inspect the
 * sets. */
#pragma once

#include "compiler/engines/parts/axis.h"

struct independent_sets {
	struct axes axes;
	uint8_t *group; /* by box: 1 + the axis along which its set is independent */
	size_t count;
};

/* @boxes must have a dimension. */
int independent_sets_find(struct independent_sets *sets, struct arena *arena,
			  const struct boxes *boxes);
