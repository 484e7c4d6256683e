/* Checks what the generator follows in a stored plan. The kernel's verifier checks the rest. */
#pragma once

#include "compiler/image/image.h"

bool plan_is_sound(const struct image *image);
