/* Writes multiway range searches (maps/multiway.h) over a field of any width. */
#pragma once

#include "compiler/engines/engine.h"
#include "compiler/engines/parts/prefixes.h"
#include "compiler/engines/parts/subtree.h"

/* The values from .begin up to the next stretch go to .subtree. */
struct stretch {
	u128 begin;
	u128 earliest; /* .subtree would also be right from here on; above the previous .begin */
	struct subtree subtree;
};

/* Writes a search among the sorted @stretches, which it may modify. A value below the first matches
 * nothing. */
int multiway_write(struct build *build, const struct boxes *boxes, struct box_field field,
		   struct stretch *stretches, size_t count, struct subtree *search);
