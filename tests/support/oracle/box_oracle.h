/* The oracle for engines: a linear search of the boxes. */
#pragma once

#include "compiler/tables/boxes.h"
#include "maps/node.h"

/* The lowest result among the boxes that hold @key, in whatever order they stand. */
static inline uint32_t boxes_scan(const struct boxes *boxes, const struct key *key)
{
	uint32_t best = RESULT_MISS;

	for (size_t i = 0; i < boxes->count; i++) {
		const struct span *box = box_at(boxes, i);
		unsigned int dim = 0;

		if (boxes->results[i] >= best)
			continue;
		while (dim < boxes->n_dims && box[dim].lo <= key->word[boxes->dims[dim].word] &&
		       key->word[boxes->dims[dim].word] <= box[dim].hi)
			dim++;
		if (dim == boxes->n_dims)
			best = boxes->results[i];
	}
	return best;
}
