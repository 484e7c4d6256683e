/* Writes a FlowSpec route's components as nftables matches. */
#pragma once

#include "compiler/base/text.h"
#include "compiler/formats/flowspec/route.h"

/* Whether some component matches no packet, or none of the route's protocols. */
bool flow_matches_nothing(const struct flow_route *route);

/* Writes a line of @lead, matches and @tail for each way in which a packet can match @route. No
 * packet matches two of the lines. A route that nothing can match has none. */
void flow_matches_print(struct text *out, const struct flow_route *route, const char *lead,
			const char *tail);
