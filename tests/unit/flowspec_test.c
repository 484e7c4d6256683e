/* What the property test does not draw: refusals, rates, BIRD's other replies, and holding. */
#include "compiler/formats/flowspec/chains.h"
#include "loader/follow/hold.h"
#include "tests/support/harness/harness.h"

#define DISCARD "(generic, 0x80060000, 0x0)"

static void add(struct flow_routes *routes, const char *text, const char *communities)
{
	CHECK_EQ(flow_routes_add(routes, &(struct flow_route){ text, communities, "peer" }), 0);
}

static void print(struct text *rules, struct flow_routes *routes)
{
	const struct flow_place place = { "inet t", "f", { true, true } };

	text_add(rules, "");
	flow_routes_choose(routes, SIZE_MAX, place.sees);
	flow_chains_print(rules, routes, &place);
}

TEST(a_route_that_cannot_be_honoured_gives_a_reason_and_no_rule)
{
	static const char *const cases[][3] = {
		{ "flow4 { port 1; }", DISCARD " (generic, 0x81080102, 0x304000a)", "redirects" },
		{ "flow4 { port 1; }", "(unknown 0x10c, 192.0.2.1, 0)", "redirects" },
		{ "flow4 { port 1; }", "(generic, 0x8000000, 0x0)", "redirects" },
		{ "flow4 { port 1; }", "(generic, 0x7020000, 0x1) " DISCARD, "interfaces" },
		{ "flow4 { port 1; }", "(generic, 0x800f0000, 0x0)", "action that is not known" },
		{ "flow4 { port 1; }", "(generic, 0x80060000, 0x7fc00000)", "not a number" },
		{ "flow4 { port 1; }", "(generic, 0x80060000, 0x7f000000)", "rate is above" },
		{ "flow4 { port 1; }", "(generic, 0x80090000, 0x1) (generic, 0x80090000, 0x2)",
		  "two" },
		{ "flow4 { port 1; }", "(generic, 0x80060000", "communities" },
		{ "flow4 { port 1,2,3 ...}", DISCARD, "so long" },
		{ "flow4 { port 1; port 2; }", DISCARD, "components" },
		{ "flow4 { port 4294967296; }", DISCARD, "components" },
		{ "flow4 { dst 10.0.0.0/33; }", DISCARD, "components" },
		{ "flow4 { label 1; }", DISCARD, "components" },
		{ "flow4 { }", DISCARD, "components" },
		{ "flow6 { fragment dont_fragment; }", DISCARD, "components" },
		{ "flow4 { port 1; }\"\x1b accept", DISCARD, "components" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		AUTO_FLOW_ROUTES struct flow_routes routes = { 0 };
		AUTO_TEXT struct text rules = { 0 };

		add(&routes, cases[i][0], cases[i][1]);
		CHECK_CONTAINS(routes.all.at->refusal ?: "", cases[i][2]);
		CHECK(!strchr(routes.all.at->text, '\x1b'));
		print(&rules, &routes);
		CHECK_STR(rules.at, "");
	}
}

TEST(a_route_that_matches_nothing_is_reported)
{
	static const char *const texts[] = {
		"flow4 { fragment !0x0/0x0; }", /* GoBGP's not-a-fragment */
		"flow6 { fragment 0x6/0x6; }",	"flow4 { proto 132; dport 80; }",
		"flow4 { dport 80 && 443; }",	"flow4 { tcp flags 0x2/0x2 && 0x0/0x2; }",
		"flow4 { dscp > 63; }",		"flow6 { length < 40; }",
	};

	for (size_t i = 0; i < ARRAY_SIZE(texts); i++) {
		AUTO_FLOW_ROUTES struct flow_routes routes = { 0 };

		add(&routes, texts[i], DISCARD);
		flow_routes_choose(&routes, 1, (struct flow_versions){ true, true });
		CHECK_CONTAINS(routes.all.at->left_out ?: "", "no packet");
	}
}

TEST(rates_become_limits)
{
	static const char *const cases[][2] = {
		{ "(generic, 0x80060000, 0x49742400)", "over 1000000 bytes/second burst 0 bytes" },
		{ "(generic, 0x80060000, 0x3dcccccd)", "over 1 bytes/second burst 1499 bytes" },
		{ "(generic, 0x800c0000, 0x3f000000)", "over 1800/hour burst 1 packets" },
		{ "(generic, 0x800c0000, 0x40a00000) (generic, 0x800c0000, 0x41200000)",
		  "over 5/second" },
		{ "(generic, 0x80060000, 0xbf800000)", "/8 drop" },
		{ "(generic, 0x80060000, 0x7f800000)", "/8 goto f.marks" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		AUTO_FLOW_ROUTES struct flow_routes routes = { 0 };
		AUTO_TEXT struct text rules = { 0 };

		add(&routes, "flow4 { dst 10.0.0.0/8; }", cases[i][0]);
		print(&rules, &routes);
		CHECK_CONTAINS(rules.at, cases[i][1]);
	}
}

TEST(a_route_in_two_tables_has_one_limit)
{
	AUTO_FLOW_ROUTES struct flow_routes routes = { 0 };
	AUTO_TEXT struct text once = { 0 }, twice = { 0 };

	add(&routes, "flow4 { dport 1; }", "(generic, 0x800c0000, 0x40a00000)");
	print(&once, &routes);
	add(&routes, "flow4 { dport 1; }", "(generic, 0x800c0000, 0x40a00000)");
	print(&twice, &routes);
	CHECK_STR(twice.at, once.at);
}

TEST(a_route_in_two_tables_counts_once_and_other_actions_are_reported)
{
	AUTO_FLOW_ROUTES struct flow_routes routes = { 0 };

	add(&routes, "flow4 { dport 1; }", "(generic, 0x80090000, 0x1)");
	add(&routes, "flow4 { dport 1; }", DISCARD " (rt, 1, 1)");
	add(&routes, "flow4 { dport 1; }", DISCARD);
	add(&routes, "flow4 { dport 2; }", DISCARD);
	flow_routes_choose(&routes, 2, (struct flow_versions){ true, true });
	CHECK(!routes.all.at[0].left_out && !routes.all.at[1].left_out);
	CHECK_CONTAINS(routes.all.at[2].left_out ?: "", "other actions");
	CHECK(routes.all.at[2].action.marks);
	CHECK(!routes.all.at[3].left_out);
}

TEST(a_description_too_long_to_show_hides_no_table)
{
	AUTO_BIRD_PROTOCOLS struct bird_protocols protocols = { 0 };
	char reply[] = "1002-peer BGP --- up 09:00:00.000 Established\n"
		       "8000-<line overflow>\n"
		       "1006-  Channel flow4\n"
		       "     Table:          four\n"
		       "0000 \n";

	CHECK_EQ(bird_protocols_read(&protocols, reply, &(struct diag){ 0 }), 0);
	CHECK_EQ(protocols.flow_tables.count, 1);
}

TEST(only_odd_offsets_that_came_by_bgp_can_be_misread)
{
	AUTO_FLOW_ROUTES struct flow_routes routes = { 0 };
	char reply[] = "1007-flow6 { src ::1/128 offset 65; }  [peer 09:00:00.000] * (100) [i]\n"
		       "1012-\tBGP.origin: IGP\n"
		       "1007-flow6 { src ::1/128 offset 64; }  [peer 09:00:00.000] * (100) [i]\n"
		       "1012-\tBGP.origin: IGP\n"
		       "1007-flow6 { src ::1/128 offset 66; }  [own 09:00:00.000] * (200)\n"
		       "0000 \n";

	CHECK_EQ(bird_routes_read(&routes, reply, &(struct diag){ 0 }), 0);
	flow_routes_refuse_odd_offsets(&routes);
	CHECK_EQ(routes.all.count, 3);
	CHECK_CONTAINS(routes.all.at[0].refusal ?: "", "multiple of 8");
	CHECK(!routes.all.at[1].refusal && !routes.all.at[2].refusal);
}

TEST(no_start_of_a_route_passes_for_a_route)
{
	const char *whole = "flow6 { dst 2001:db8::/32; src ::1/128 offset 64; dport 1,20..30; "
			    "tcp flags !0x0/0x12; fragment !is_fragment; label 70000; }";

	for (int length = 0; whole[length]; length++)
		for (int marked = 0; marked < 2; marked++) {
			AUTO_FLOW_ROUTES struct flow_routes routes = { 0 };
			char cut[200];

			snprintf(cut, sizeof(cut), "%.*s%s", length, whole, marked ? " ...}" : "");
			add(&routes, cut, DISCARD);
			CHECK(routes.all.at->refusal);
		}
}

TEST(a_reply_that_is_not_whole_is_no_empty_table)
{
	static const char *const replies[] = { "",
					       "1007-Table t:\n",
					       "1007-Table t:\n0000 ",
					       "9001 syntax error\n",
					       "8000-<line overflow>\n0000 \n",
					       "HTTP/1.1 400\n0000 \n" };

	for (size_t i = 0; i < ARRAY_SIZE(replies); i++) {
		AUTO_FLOW_ROUTES struct flow_routes routes = { 0 };
		AUTO_FREE char *reply = strdup(replies[i]);

		CHECK_EQ(bird_routes_read(&routes, reply, &(struct diag){ 0 }), -EPROTO);
	}
}

/* Reads a route in that state and with those attributes, and then one with neither. */
static const struct flow_route *shown(struct flow_routes *routes, const char *state,
				      const char *attributes)
{
	AUTO_TEXT struct text reply = { 0 };

	text_printf(&reply,
		    "1007-Table t:\n"
		    " flow4 { port 1; } %s [peer 09:00:00.000] * (100) [AS65010?]\n"
		    "1012-\tpreference: 100\n%s"
		    "1007-flow4 { port 2; }  [unreachable 09:00:00.000] * (100) [?]\n"
		    "0000 \n",
		    state, attributes);
	CHECK_EQ(bird_routes_read(routes, reply.at, &(struct diag){ 0 }), 0);
	CHECK_EQ(routes->all.count, 2);
	CHECK(!routes->all.at[1].refusal);
	return routes->all.at;
}

TEST(a_route_is_refused_for_its_state_or_for_actions_that_cannot_be_read)
{
	static const char *const cases[][3] = {
		{ "unreachable", "", "validation" },
		{ "invalid", "", "validation" },
		{ "???", "", "state that is not known" },
		{ "unknown invalid", "", "state that is not known" },
		{ "", " \tBGP.19 [t]: 00 0d\n", "IPv6 extended community" },
		{ "unknown", " \tbgp_unknown_0x19: 00 0d\n", "IPv6 extended community" },
		{ "", " \tbgp_unknown_0x19 [t]: 00 0d\n", "IPv6 extended community" },
		{ "", " \tbgp_ipv6_ext_community: (rt, ::1, 1)\n", "IPv6 extended community" },
		{ "", " \tbgp_ext_community\n", "not supported" },
		{ "", " \tbgp_ext_community: discard\n", "not known" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		AUTO_FLOW_ROUTES struct flow_routes routes = { 0 };

		CHECK_CONTAINS(shown(&routes, cases[i][0], cases[i][1])->refusal ?: "",
			       cases[i][2]);
	}
}

TEST(both_birds_show_a_route_that_discards)
{
	static const char *const cases[][2] = {
		{ "", " \tBGP.community: (1,1)\n \tBGP.ext_community: " DISCARD "\n"
		      " \tBGP.91 [t]: 00\n" },
		{ "unknown", " \tbgp_ext_community: (rt, 1, 1)\n \t\t" DISCARD "\n"
			     " \tbgp_large_community: (1, 1, 1)\n \t\t(2, 2, 2)\n"
			     " \tbgp_unknown_0x91: 00\n \tmy_community: 1\n" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		AUTO_FLOW_ROUTES struct flow_routes routes = { 0 };
		const struct flow_route *route = shown(&routes, cases[i][0], cases[i][1]);

		CHECK(!route->refusal && flow_discards(&route->action));
	}
}

/* When the route that "peer" brought at 09:00:00 and that has now vanished is let go, or 0. */
static uint64_t held_until(const char *protocol_line, uint64_t held_until_ms)
{
	AUTO_FLOW_ROUTES struct flow_routes before = { 0 }, fresh = { 0 };
	AUTO_BIRD_PROTOCOLS struct bird_protocols protocols = { 0 };
	char reply[100];

	add(&before, "flow4 { port 1; }", DISCARD);
	before.all.at->session = 9 * 3600L;
	before.all.at->held_until_ms = held_until_ms;
	snprintf(reply, sizeof(reply), "1002-%s\n0000 \n", protocol_line);
	CHECK_EQ(bird_protocols_read(&protocols, reply, &(struct diag){ 0 }), 0);
	CHECK_EQ(routes_hold(&fresh, &before, &protocols, 1000, 500), 0);
	return fresh.all.count ? fresh.all.at->held_until_ms : 0;
}

TEST(only_a_route_that_went_with_its_session_is_held)
{
	CHECK_EQ(held_until("peer BGP --- up 09:00:00.000 Established", 0), 0);
	CHECK_EQ(held_until("peer BGP --- up 2026-03-02 08:59:59 Established", 0), 0);
	CHECK_EQ(held_until("peer BGP --- up 09:00:07.000 Established", 0), 1500);
	CHECK_EQ(held_until("peer BGP --- start 09:00:00.000 Idle", 0), 1500);
	CHECK_EQ(held_until("other BGP --- up 09:00:00.000 Established", 0), 1500);
	CHECK_EQ(held_until("peer BGP --- up 09:00:00.000 Established", 1200), 1200);
	CHECK_EQ(held_until("peer BGP --- start 09:00:00.000 Idle", 1000), 0);
}
