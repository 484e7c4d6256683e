/* Tells withdrawn routes from those lost with their BGP session, and holds the latter for a
 * time. */
#pragma once

#include "compiler/formats/flowspec/bird_reply.h"

/* Records the session of each route in @fresh, which was just read from BIRD, and adds the routes
 * of @before that must be held. @protocols must be read after @fresh, and is empty if BIRD is
 * unreachable. Returns 0 or -ENOMEM. */
int routes_hold(struct flow_routes *fresh, const struct flow_routes *before,
		const struct bird_protocols *protocols, uint64_t now_ms, uint64_t hold_ms);
