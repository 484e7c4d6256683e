/* Ways to choose a cut that more than one engine uses. */
#pragma once

#include "compiler/engines/papers/cuts/grower.h"

/* HyperCuts' cut. A tree_style.choose. */
int choose_hypercut(struct grower *grower, const struct zone *zone, struct cut *cut);

/* FiCuts' cut: up to @most_bits in total, from the top of the fields whose first dimensions are in
 * the mask @fields. It takes only bits that copy no box, so it may take none. */
void choose_fixed_cut(const struct zone *zone, uint32_t fields, unsigned int most_bits,
		      struct cut *cut);
