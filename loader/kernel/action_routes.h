/* Chooses each family's enum action_route, once the actions have their slots. */
#pragma once

#include "maps/root.h"

void action_routes_fill(union root_value *value);
