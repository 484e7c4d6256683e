/* Chooses how the fast path finds the action and the counter for a result. */
/* Sets each family's enum action_route. Call it once the actions have their counter slots. */
#pragma once

#include "maps/root.h"

void action_routes_fill(union root_value *value);
