/* Adds points to the multiway search of a group of independent sets, which grows as a B-tree. */
#pragma once

#include "compiler/engines/updates/updater.h"
#include "maps/multiway.h"

/* Makes a leaf of @search begin where @box does in the dimensions of the mask @field.
 * Returns 1 if that took a new point, or else 0. */
int point_add(struct updater *updater, node_ref *search, uint32_t field, const struct change *box);

/* The leaf that the lowest corner of @box goes to. */
node_ref corner_leaf(const struct updater *updater, node_ref search, const struct change *box);

/* Makes a stored box hold no key, for lists that may still name it. */
void box_retire(struct updater *updater, uint32_t offset);

static inline unsigned int child_for(const struct multiway *node, uint32_t value)
{
	unsigned int child = 0;

	for (unsigned int i = 0; i < MULTIWAY_CHILDREN - 1; i++)
		child += value > node->last[i];
	return child;
}
