/* Checks the indexes that the generator follows in a stored plan. The verifier checks the rest. */
#pragma once

#include "compiler/image/image.h"

bool plan_is_sound(const struct image *image);
