/* Builds the forests of CutTSS and TabTree. Their trees never copy a box: a tuple space takes the
 * boxes that a tree cannot separate. */
#pragma once

#include "compiler/engines/papers/cuts/fields.h"

/* Grows a tree for each combination of small fields, and puts the boxes with no small field in a
 * tuple space. During @style's .choose, its .context points at the mask of the tree's small
 * fields. */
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
