/* Inserts boundaries (points) into the multiway search of one group of the isets engine. The search
 * grows as a B-tree. */
#pragma once

#include "compiler/engines/updates/updater.h"
#include "maps/multiway.h"

/* Makes a leaf of @search start at @box's lowest corner, in the dimensions whose bits are set in
 * @field. Returns 1 if that added a point, else 0. */
int point_add(struct updater *updater, node_ref *search, uint32_t field, const struct change *box);

/* The leaf that the lowest corner of @box goes to. */
node_ref corner_leaf(const struct updater *updater, node_ref search, const struct change *box);

/* Makes a stored box match nothing, since lists may still refer to it. */
void box_retire(struct updater *updater, uint32_t offset);

static inline unsigned int child_for(const struct multiway *node, uint32_t value)
{
	unsigned int child = 0;

	for (unsigned int i = 0; i < MULTIWAY_CHILDREN - 1; i++)
		child += value > node->last[i];
	return child;
}
