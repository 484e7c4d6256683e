/* Recasts ranges of addresses so that records can hold them.
 *
 * A record takes a power of two of addresses, from anywhere. Two such pieces cover any range if
 * they may overlap: 3-13 is 3-10 and 6-13. */
#pragma once

#include "compiler/base/arena.h"
#include "compiler/tables/boxes.h"

/* Gives the same answers as @boxes. Returns -EAGAIN if that gains nothing: no box needs it, or
 * the pieces are too many for a forest. */
int pieces_of_boxes(struct boxes *pieces, struct arena *arena, const struct boxes *boxes);
