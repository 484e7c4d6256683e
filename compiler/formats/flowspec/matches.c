/* A component's tests divide its values into stretches, within which every test gives one answer.
 * One value of each stretch is tried, and the stretches that pass become a list. So no combination
 * of operators needs special handling.
 *
 *   flow4 { dst 192.0.2.0/24; proto 17; port > 9 && < 20 || 53; }
 *   ip daddr 192.0.2.0/24 meta l4proto 17 th dport { 10-19, 53 }
 *   ip daddr 192.0.2.0/24 meta l4proto 17 th dport { 0-9, 20-52, 54-65535 } th sport { 10-19, 53 }
 *
 * Only "port" and IPv6's "fragment" need more than one line. */
#include "compiler/formats/flowspec/matches.h"

#include <netinet/in.h>

#include "compiler/base/literal.h"

#define IPV6_HEADER_BYTES 40
#define IP_DF_BIT 0x4000
#define IP_MF_BIT 0x2000
#define IP_OFFSET_BITS 0x1fff
#define DSCP_MAX 63
#define LABEL_MAX 0xfffff

struct printer {
	struct text *out;
	const struct flow_route *route;
	bool impossible; /* a match of this line has no value */
	bool by_source;	 /* this line is for packets whose source port alone matches "port" */
};

/* Writes ascending values, and merges adjacent ones into ranges. Set .printer and zero the rest. */
struct list {
	struct printer *printer;
	struct text items;
	size_t count;
	uint32_t first, last; /* of the range that is not written yet */
};

static bool test_holds(struct flow_test test, bool bitmask, uint32_t value)
{
	const uint32_t common = value & test.value;

	if (bitmask)
		return (test.bits & FLOW_ALL_BITS ? common == test.value : common != 0) !=
		       !!(test.bits & FLOW_NOT);
	return test.bits & (value < test.value ? FLOW_LESS :
			    value > test.value ? FLOW_GREATER :
						 FLOW_EQUAL);
}

/* "And" binds tighter than "or". A component that the route lacks allows anything. */
static bool allows(const struct flow_route *route, enum flow_type type, uint32_t value)
{
	bool holds = !route->components[type];

	if (holds)
		return true;
	vec_for_each(test, &route->components[type]->tests) {
		if (holds && !(test->bits & FLOW_AND))
			return true;
		holds = (holds || !(test->bits & FLOW_AND)) &&
			test_holds(*test, flow_is_bitmask(type), value);
	}
	return holds;
}

/* Returns the last value, up to @most, for which every test gives the same answer as for @value. */
static uint32_t stretch_end(const struct flow_component *component, uint32_t value, uint32_t most)
{
	if (component)
		vec_for_each(test, &component->tests)
			if (test->value >= value)
				most = MIN(most, test->value - (test->value > value));
	return most;
}

static void list_flush(struct list *list)
{
	text_printf(&list->items, list->count > 1 ? ", %u" : "%u", list->first);
	if (list->last != list->first)
		text_printf(&list->items, "-%u", list->last);
}

static void list_add(struct list *list, uint32_t first, uint32_t last)
{
	if (!list->count || first != list->last + 1) {
		if (list->count)
			list_flush(list);
		list->first = first;
		list->count++;
	}
	list->last = last;
}

static void list_finish(struct list *list, const char *field)
{
	struct text *out = list->printer->out;

	list_flush(list);
	list->printer->impossible |= !list->count;
	out->failed |= list->items.failed;
	if (!list->items.failed)
		text_printf(out, list->count > 1 ? " %s { %s }" : " %s %s", field, list->items.at);
	text_free(&list->items);
}

/* The field holds the component's value less @bias, and at most @most. */
static void numbers_print(struct printer *printer, enum flow_type type, const char *field,
			  uint32_t most, uint32_t bias)
{
	const struct flow_component *component = printer->route->components[type];
	struct list list = { printer };

	if (!component)
		return;
	for (uint32_t value = bias, end; value <= most + bias; value = end + 1) {
		end = stretch_end(component, value, most + bias);
		if (allows(printer->route, type, value))
			list_add(&list, value - bias, end - bias);
	}
	list_finish(&list, field);
}

static void address_print(struct printer *printer, u128 address)
{
	if (printer->route->ipv6)
		ipv6_print(printer->out, address);
	else
		ipv4_print(printer->out, address);
}

static void prefix_print(struct printer *printer, const struct flow_component *prefix,
			 const char *field)
{
	text_printf(printer->out, " %s %s ", printer->route->ipv6 ? "ip6" : "ip", field);
	if (prefix->offset && prefix->offset < prefix->length) {
		text_add(printer->out, "& ");
		address_print(printer,
			      low_bits(128 - prefix->offset) & ~low_bits(128 - prefix->length));
		text_add(printer->out, " == ");
		address_print(printer, prefix->prefix);
	} else {
		address_print(printer, prefix->prefix);
		text_printf(printer->out, "/%u", prefix->offset ? 0 : prefix->length);
	}
}

/* Components of the transport header imply their protocols. */
static bool protocol_fits(const struct flow_route *route, uint32_t protocol)
{
	const struct flow_component *const *has = route->components;

	if ((has[FLOW_PORT] || has[FLOW_DPORT] || has[FLOW_SPORT]) && protocol != IPPROTO_TCP &&
	    protocol != IPPROTO_UDP)
		return false;
	if ((has[FLOW_ICMP_TYPE] || has[FLOW_ICMP_CODE]) &&
	    protocol != (route->ipv6 ? IPPROTO_ICMPV6 : IPPROTO_ICMP))
		return false;
	return (!has[FLOW_TCP_FLAGS] || protocol == IPPROTO_TCP) &&
	       allows(route, FLOW_PROTOCOL, protocol);
}

static void protocols_print(struct printer *printer)
{
	struct list list = { printer };
	bool matters = false;

	for (enum flow_type type = FLOW_PROTOCOL; type <= FLOW_TCP_FLAGS; type++)
		matters |= printer->route->components[type] != NULL;
	if (!matters)
		return;
	for (uint32_t protocol = 0; protocol <= UINT8_MAX; protocol++)
		if (protocol_fits(printer->route, protocol))
			list_add(&list, protocol, protocol);
	list_finish(&list, "meta l4proto");
}

/* @type is FLOW_DPORT or FLOW_SPORT. */
static void ports_print(struct printer *printer, enum flow_type type, const char *field)
{
	const struct flow_route *route = printer->route;
	const bool heeds_port =
		route->components[FLOW_PORT] && (type == FLOW_DPORT || printer->by_source);
	const bool wanted = type == FLOW_SPORT || !printer->by_source;
	struct list list = { printer };

	if (!heeds_port) {
		numbers_print(printer, type, field, UINT16_MAX, 0);
		return;
	}
	for (uint32_t port = 0, end; port <= UINT16_MAX; port = end + 1) {
		end = stretch_end(route->components[type], port, UINT16_MAX);
		end = stretch_end(route->components[FLOW_PORT], port, end);
		if (allows(route, type, port) && allows(route, FLOW_PORT, port) == wanted)
			list_add(&list, port, end);
	}
	list_finish(&list, field);
}

/* Four reserved bits lie before the byte of flags, and a route may test those too. */
static void tcp_flags_print(struct printer *printer)
{
	const struct flow_component *component = printer->route->components[FLOW_TCP_FLAGS];
	struct list list = { printer };
	uint32_t mask = 0;
	char field[40];

	if (!component)
		return;
	vec_for_each(test, &component->tests)
		mask |= test->value;
	mask = mask ?: 1;
	for (uint32_t flags = 0; flags <= mask; flags++)
		if (!(flags & ~mask) && allows(printer->route, FLOW_TCP_FLAGS, flags))
			list_add(&list, flags, flags);
	snprintf(field, sizeof(field), "%s & %#x ==", mask > UINT8_MAX ? "@th,100,12" : "tcp flags",
		 mask);
	list_finish(&list, field);
}

static bool allows_fragment(const struct flow_route *route, bool dont, bool more, bool later)
{
	return allows(route, FLOW_FRAGMENT,
		      (dont ? FLOW_DONT_FRAGMENT : 0) | (later ? FLOW_IS_FRAGMENT : 0) |
			      (more && !later ? FLOW_FIRST_FRAGMENT : 0) |
			      (later && !more ? FLOW_LAST_FRAGMENT : 0));
}

static bool allows_some_fragment(const struct flow_route *route)
{
	for (unsigned int kind = 0; kind < (route->ipv6 ? 4 : 8); kind++)
		if (allows_fragment(route, kind & 4, kind & 2, kind & 1))
			return true;
	return false;
}

static bool allows_some(const struct flow_route *route, enum flow_type type, uint32_t value,
			uint32_t most)
{
	while (value <= most && !allows(route, type, value))
		value = 1 + (flow_is_bitmask(type) ?
				     value :
				     stretch_end(route->components[type], value, most));
	return value <= most;
}

bool flow_matches_nothing(const struct flow_route *route)
{
	static const uint32_t most[FLOW_TYPES] = {
		[FLOW_PORT] = UINT16_MAX,     [FLOW_DPORT] = UINT16_MAX,
		[FLOW_SPORT] = UINT16_MAX,    [FLOW_ICMP_TYPE] = UINT8_MAX,
		[FLOW_ICMP_CODE] = UINT8_MAX, [FLOW_TCP_FLAGS] = FLOW_TCP_FLAG_BITS,
		[FLOW_DSCP] = DSCP_MAX,	      [FLOW_LABEL] = LABEL_MAX,
	};
	const uint32_t bias = route->ipv6 ? IPV6_HEADER_BYTES : 0;
	uint32_t protocol = 0;

	for (enum flow_type type = FLOW_PORT; type < FLOW_TYPES; type++)
		if (most[type] && !allows_some(route, type, 0, most[type]))
			return true;
	while (protocol <= UINT8_MAX && !protocol_fits(route, protocol))
		protocol++;
	return protocol > UINT8_MAX || !allows_some_fragment(route) ||
	       !allows_some(route, FLOW_LENGTH, bias, bias + UINT16_MAX);
}

static void ipv4_fragments_print(struct printer *printer)
{
	struct list list = { printer };

	if (!printer->route->components[FLOW_FRAGMENT])
		return;
	for (uint32_t flags = 0; flags <= (IP_DF_BIT | IP_MF_BIT); flags += IP_MF_BIT) {
		if (allows_fragment(printer->route, flags & IP_DF_BIT, flags & IP_MF_BIT, false))
			list_add(&list, flags, flags);
		if (allows_fragment(printer->route, flags & IP_DF_BIT, flags & IP_MF_BIT, true))
			list_add(&list, flags + 1, flags + IP_OFFSET_BITS);
	}
	list_finish(&list, "ip frag-off & 0x7fff ==");
}

/* Prints every match but IPv6's fragment ones. The destination is always printed, to fix the IP
 * version. */
static void line_print(struct printer *printer)
{
	const struct flow_route *route = printer->route;
	const bool ipv6 = route->ipv6;

	prefix_print(printer, route->components[FLOW_DESTINATION] ?: &(struct flow_component){ 0 },
		     "daddr");
	if (route->components[FLOW_SOURCE])
		prefix_print(printer, route->components[FLOW_SOURCE], "saddr");
	protocols_print(printer);
	ports_print(printer, FLOW_DPORT, "th dport");
	ports_print(printer, FLOW_SPORT, "th sport");
	numbers_print(printer, FLOW_ICMP_TYPE, ipv6 ? "icmpv6 type" : "icmp type", UINT8_MAX, 0);
	numbers_print(printer, FLOW_ICMP_CODE, ipv6 ? "icmpv6 code" : "icmp code", UINT8_MAX, 0);
	tcp_flags_print(printer);
	numbers_print(printer, FLOW_LENGTH, ipv6 ? "ip6 length" : "ip length", UINT16_MAX,
		      ipv6 ? IPV6_HEADER_BYTES : 0);
	numbers_print(printer, FLOW_DSCP, ipv6 ? "ip6 dscp" : "ip dscp", DSCP_MAX, 0);
	numbers_print(printer, FLOW_LABEL, "ip6 flowlabel", LABEL_MAX, 0);
	if (!ipv6)
		ipv4_fragments_print(printer);
}

static void ipv6_fragment_lines_print(struct text *out, const struct flow_route *route,
				      const char *lead, const char *matches, const char *tail)
{
	static const struct {
		bool more, later;
		const char *match;
	} kinds[] = {
		{ false, false, "exthdr frag missing" },
		{ false, false, "frag frag-off 0 frag more-fragments 0" },
		{ true, false, "frag frag-off 0 frag more-fragments 1" },
		{ true, true, "frag frag-off != 0 frag more-fragments 1" },
		{ false, true, "frag frag-off != 0 frag more-fragments 0" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(kinds); i++)
		if (allows_fragment(route, false, kinds[i].more, kinds[i].later))
			text_printf(out, "%s%s %s %s\n", lead, matches, kinds[i].match, tail);
}

void flow_matches_print(struct text *out, const struct flow_route *route, const char *lead,
			const char *tail)
{
	for (int side = 0; side < (route->components[FLOW_PORT] ? 2 : 1); side++) {
		AUTO_TEXT struct text matches = { 0 };
		struct printer printer = { &matches, route, .by_source = side };

		line_print(&printer);
		out->failed |= matches.failed;
		if (printer.impossible || matches.failed)
			continue;
		if (route->ipv6 && route->components[FLOW_FRAGMENT])
			ipv6_fragment_lines_print(out, route, lead, matches.at, tail);
		else
			text_printf(out, "%s%s %s\n", lead, matches.at, tail);
	}
}
