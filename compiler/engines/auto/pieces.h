/* Splits address ranges into pieces that records can hold.
 *
 * A record holds a range whose length is a power of two, starting anywhere. Two such pieces cover
 * any range if they may overlap: 3-13 is 3-10 and 6-13. */
#pragma once

#include "compiler/base/arena.h"
#include "compiler/tables/boxes.h"

/* Fills @pieces with boxes equivalent to @boxes. Returns -EAGAIN if that gains nothing: no box
 * needs splitting, or there would be too many pieces for a forest. */
int pieces_of_boxes(struct boxes *pieces, struct arena *arena, const struct boxes *boxes);
