/* A route that vanishes while the session that brought it stays up was withdrawn. Any other is
 * held for the whole time, even if the session returns sooner: BIRD does not say when a peer has
 * sent everything, and a controller that has restarted may not know its routes yet. */
#include "loader/follow/hold.h"

#include "compiler/base/digest.h"

/* Far from every protocol's session. */
#define NO_SESSION INT32_MIN

static int64_t session_of(const struct bird_protocols *protocols, const char *source)
{
	vec_for_each(protocol, &protocols->all)
		if (!strcmp(protocol->name, source))
			return protocol->up ? protocol->session : NO_SESSION;
	return NO_SESSION;
}

/* BIRD recomputes a session's start time whenever it shows it, so allow one second of jitter. */
static bool was_withdrawn(const struct flow_route *route, const struct bird_protocols *protocols)
{
	const int64_t session = session_of(protocols, route->source);

	return !route->held_until_ms && session != NO_SESSION &&
	       llabs(session - route->session) <= 1;
}

static uint32_t *presence_of(struct arena *arena, struct digest_map *present,
			     const struct flow_route *route)
{
	return digest_map_at(arena, present, digest_add(0, route->text, strlen(route->text)));
}

int routes_hold(struct flow_routes *fresh, const struct flow_routes *before,
		const struct bird_protocols *protocols, uint64_t now_ms, uint64_t hold_ms)
{
	AUTO_ARENA struct arena scratch = { 0 };
	struct digest_map present = { 0 };
	uint32_t *is_present;

	vec_for_each(route, &fresh->all) {
		route->session = session_of(protocols, route->source);
		is_present = presence_of(&scratch, &present, route);
		if (!is_present)
			return -ENOMEM;
		*is_present = true;
	}
	vec_for_each(route, &before->all) {
		struct flow_route held = *route;

		is_present = presence_of(&scratch, &present, route);
		if (!is_present)
			return -ENOMEM;
		held.held_until_ms = MIN(route->held_until_ms ?: UINT64_MAX, now_ms + hold_ms);
		if (!*is_present && !route->refusal && !was_withdrawn(route, protocols) &&
		    held.held_until_ms > now_ms)
			TRY(flow_routes_add(fresh, &held));
	}
	return 0;
}
