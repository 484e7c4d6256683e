/* The chain has the routes' matches in order, so that it is one first-match table.
 *
 *   chain flowspec        MATCH drop                     a route that discards
 *                         MATCH goto flowspec.HASH       one with a rate; "jump" if it goes on
 *                         MATCH goto flowspec.marks      any other that ends the search
 *   chain flowspec.HASH   limit rate over ... drop       one bucket for all of the route's rules
 *   chain flowspec.marks  MATCH ip dscp set 10 return
 *
 * Marks come last, so that every route sees the packet as it arrived. No rule accepts: what the
 * routes let through goes back to the local policy. A route's rules do not depend on the other
 * routes, so their counters and buckets last as long as it does. */
#include "compiler/formats/flowspec/chains.h"

#include <inttypes.h>
#include <math.h>

#include "compiler/base/digest.h"
#include "compiler/formats/flowspec/matches.h"
#include "compiler/formats/vocabulary.h"

#define MARKS FLOW_CHAIN_JOINT "marks"
/* Of the 32,768 that a policy may have. */
#define BUCKETS_FOR_ROUTES 30000
/* A bucket that is smaller than a packet would never pass it. */
#define BUCKET_BYTES_MIN 1500
#define LINE_BYTES 1024

static unsigned int buckets_of(const struct flow_action *action)
{
	if (flow_discards(action))
		return action->samples;
	return action->samples + !isinf(action->byte_rate) + !isinf(action->packet_rate);
}

static bool actions_equal(const struct flow_action *a, const struct flow_action *b)
{
	return a->byte_rate == b->byte_rate && a->packet_rate == b->packet_rate &&
	       a->marks == b->marks && a->dscp == b->dscp && a->samples == b->samples &&
	       a->goes_on == b->goes_on;
}

/* Of routes with the same components, as two tables may have, only the first makes rules. */
static const struct flow_route *first_twin(const struct flow_routes *routes,
					   const struct flow_route *route)
{
	const struct flow_route *first = route;

	for (const struct flow_route *twin = route;
	     twin > routes->all.at && !strcmp((--twin)->text, route->text);)
		if (!twin->refusal)
			first = twin;
	return first;
}

void flow_routes_choose(struct flow_routes *routes, size_t most, struct flow_versions seen)
{
	size_t chosen = 0, buckets = 0;

	flow_routes_sort(routes);
	vec_for_each(route, &routes->all) {
		const struct flow_route *first = route->refusal ? NULL : first_twin(routes, route);

		route->left_out = NULL;
		if (!first)
			continue;
		if (first != route)
			route->left_out = actions_equal(&first->action, &route->action) ?
						  first->left_out :
						  "BIRD also has it with other actions, which hold";
		else if (!(route->ipv6 ? seen.ipv6 : seen.ipv4))
			route->left_out = "the chain's table does not see its IP version";
		else if (flow_matches_nothing(route))
			route->left_out = "no packet can match it";
		else if (++chosen > most)
			route->left_out = "it is past the limit of routes";
		else if ((buckets += buckets_of(&route->action)) > BUCKETS_FOR_ROUTES)
			route->left_out = "it is past the limit of 30,000 rates and samples";
	}
}

static bool is_printed(const struct flow_routes *routes, const struct flow_route *route,
		       const struct flow_place *place)
{
	return !route->refusal && !route->left_out &&
	       (route->ipv6 ? place->sees.ipv6 : place->sees.ipv4) &&
	       first_twin(routes, route) == route;
}

/* A route that was read has no quote or other special character in its text. */
static void rules_print(struct text *out, const struct flow_route *route,
			const struct flow_place *place, const char *suffix, const char *statements)
{
	char lead[LINE_BYTES], tail[LINE_BYTES];

	snprintf(lead, sizeof(lead), "add rule %s %s%s", place->table, place->chain, suffix);
	snprintf(tail, sizeof(tail), "%s comment \"%.*s\"", statements, COMMENT_MAX_BYTES,
		 route->text);
	flow_matches_print(out, route, lead, tail);
}

/* Each bucket holds a second's worth. */
static void limits_print(struct text *out, const struct flow_action *action)
{
	const double bytes = fmaxf(roundf(action->byte_rate), 1), packets = action->packet_rate;
	const bool hourly = packets < 1000 && packets != floor(packets);

	if (!isinf(bytes))
		text_printf(out, "limit rate over %.0f bytes/second burst %.0f bytes drop\n", bytes,
			    fmax(BUCKET_BYTES_MIN - bytes, 0));
	if (!isinf(packets))
		text_printf(out, "limit rate over %.0f/%s burst %.0f packets drop\n",
			    fmax(hourly ? packets * 3600 : packets, 1), hourly ? "hour" : "second",
			    ceil(packets));
}

/* Declares the chain that samples and limits for @route, and returns the number in its name. */
static uint64_t own_chain_print(struct text *out, const struct flow_route *route,
				const struct flow_place *place)
{
	const uint64_t id = digest_add(0, route->text, strlen(route->text));

	text_printf(out, "add chain %s %s" FLOW_CHAIN_JOINT "%016" PRIx64 " {\n", place->table,
		    place->chain, id);
	if (route->action.samples)
		text_printf(out, "log prefix \"%s: \"\n", place->chain);
	if (flow_discards(&route->action))
		text_add(out, "drop\n");
	else
		limits_print(out, &route->action);
	if (!flow_discards(&route->action) && !route->action.goes_on)
		text_printf(out, "goto %s" MARKS "\n", place->chain);
	text_add(out, "}\n");
	return id;
}

static void route_print(struct text *out, const struct flow_route *route,
			const struct flow_place *place)
{
	const struct flow_action *action = &route->action;
	char verdict[LINE_BYTES / 2] = "continue";

	if (buckets_of(action))
		snprintf(verdict, sizeof(verdict), "%s %s" FLOW_CHAIN_JOINT "%016" PRIx64,
			 action->goes_on ? "jump" : "goto", place->chain,
			 own_chain_print(out, route, place));
	else if (flow_discards(action))
		strcpy(verdict, "drop");
	else if (!action->goes_on)
		snprintf(verdict, sizeof(verdict), "goto %s" MARKS, place->chain);
	rules_print(out, route, place, "", verdict);
}

/* The first matching mark applies, unless an earlier route has ended the search. */
static void mark_print(struct text *out, const struct flow_route *route,
		       const struct flow_place *place)
{
	char statements[40] = "return";

	if (flow_discards(&route->action) || (route->action.goes_on && !route->action.marks))
		return;
	if (route->action.marks)
		snprintf(statements, sizeof(statements), "%s dscp set %u return",
			 route->ipv6 ? "ip6" : "ip", route->action.dscp);
	rules_print(out, route, place, MARKS, statements);
}

void flow_chains_print(struct text *out, const struct flow_routes *routes,
		       const struct flow_place *place)
{
	const struct flow_route *last_mark = NULL;
	bool begun = false;

	vec_for_each(route, &routes->all) {
		if (!is_printed(routes, route, place))
			continue;
		if (!begun)
			text_printf(out, "add chain %s %s" MARKS "\n", place->table, place->chain);
		begun = true;
		route_print(out, route, place);
		if (route->action.marks)
			last_mark = route;
	}
	if (!last_mark)
		return;
	text_printf(out,
		    "add rule %s %s goto %s" MARKS " comment \"" FLOW_COMMENT_LEAD " marks\"\n",
		    place->table, place->chain, place->chain);
	for (const struct flow_route *route = routes->all.at; route <= last_mark; route++)
		if (is_printed(routes, route, place))
			mark_print(out, route, place);
}
