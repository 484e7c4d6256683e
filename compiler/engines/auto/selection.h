/* A subset of the boxes that the engine was given. */
#pragma once

#include "compiler/tables/boxes.h"

struct selection {
	const struct boxes *boxes;
	const uint32_t *chosen; /* rising indexes */
	size_t count;
};

static inline bool box_contains(const struct span *outer, const struct span *inner,
				unsigned int n_dims)
{
	for (unsigned int dim = 0; dim < n_dims; dim++)
		if (outer[dim].lo > inner[dim].lo || outer[dim].hi < inner[dim].hi)
			return false;
	return true;
}
