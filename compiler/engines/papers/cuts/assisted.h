/* Trees that never copy a box, because a tuple space takes whatever they cannot part. */
#pragma once

#include "compiler/engines/papers/cuts/fields.h"

/* Grows a tree for each pattern of small fields, and gives the boxes with none to a tuple space.
 * While @style chooses, its context points at the mask of the tree's small fields. */
int grow_assisted_forest(struct build *build, const struct boxes *boxes, struct tree_style style,
			 unsigned int small_prefix_bits);

struct assisted_forest {
	struct grower grower; /* .forest has a tree for each label, or one for very few boxes */
	struct small_fields small;
};

/* The same, but it leaves the trees for the caller to join. */
int assisted_forest_plant(struct assisted_forest *forest, struct build *build,
			  const struct boxes *boxes, struct tree_style style,
			  unsigned int small_prefix_bits);
