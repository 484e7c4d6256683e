/* Telling a route that was withdrawn from one that was lost with its session. */
#pragma once

#include "compiler/formats/flowspec/bird_reply.h"

/* Notes the session of each route in @fresh, which BIRD has just shown, and adds the routes of
 * @before that are to be held. @protocols was read after @fresh, and is empty if BIRD is away.
 * Returns 0 or -ENOMEM. */
int routes_hold(struct flow_routes *fresh, const struct flow_routes *before,
		const struct bird_protocols *protocols, uint64_t now_ms, uint64_t hold_ms);
