/* The first half of the isets engine, for those who want to see the sets themselves. */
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
