/* Warns of a policy that stops address resolution, which warm caches hide for minutes. */
#pragma once

#include "compiler/lower/lower.h"

void warn_of_lost_neighbours(const struct lowering *lowering, struct diag *diag);
