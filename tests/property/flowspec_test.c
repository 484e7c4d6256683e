/* Random flow routes, shown as BIRD shows them, read, translated, compiled and run, against an
 * evaluator of their bytes. The local rules after the jump reveal each packet's DSCP. */
#include "compiler/formats/flowspec/bird_reply.h"
#include "compiler/formats/flowspec/chains.h"
#include "loader/xdpcls.h"
#include "tests/support/harness/chance.h"
#include "tests/support/oracle/flow_oracle.h"

#define ROUTES_MAX 12
#define PACKETS 400
#define FIRST_DSCP_RULE 2

static size_t routes_random(struct wire_route *routes, struct text *reply)
{
	size_t count = 0;

	for (size_t left = 1 + random_below(ROUTES_MAX); left--;) {
		bool is_new = true;

		routes[count] = wire_route_random();
		/* A near twin tries the order of later components. */
		if (count && routes[count].ipv6 == routes[count - 1].ipv6 && one_in(2))
			memcpy(routes[count].components, routes[count - 1].components,
			       random_below(WIRE_TYPES) * sizeof(*routes->components));
		for (size_t i = 0; i < count; i++)
			is_new &= wire_route_compare(&routes[i], &routes[count]) != 0;
		if (is_new &&
		    wire_route_compare(&routes[count], &(struct wire_route){ routes[count].ipv6 }))
			wire_route_show(reply, &routes[count++]);
	}
	text_add(reply, "0000 \n");
	qsort(routes, count, sizeof(*routes), wire_route_compare);
	return count;
}

static void check_order(const struct flow_routes *read, const struct wire_route *routes,
			size_t count)
{
	CHECK_EQ(read->all.count, count);
	for (size_t i = 0; i < count; i++) {
		AUTO_TEXT struct text shown = { 0 };

		wire_route_show(&shown, &routes[i]);
		CHECK_CONTAINS(shown.at, read->all.at[i].text);
		CHECK_EQ(read->all.at[i].refusal != NULL, routes[i].redirects);
	}
}

static void policy_make(struct text *rules, struct wire_route *routes, size_t *count)
{
	const bool netdev = one_in(3);
	const struct flow_place place = { netdev ? "netdev t" : "inet t",
					  "flowspec",
					  { true, true } };
	AUTO_FLOW_ROUTES struct flow_routes read = { 0 };
	AUTO_TEXT struct text reply = { 0 };
	struct diag diag = { 0 };

	*count = routes_random(routes, &reply);
	CHECK_EQ(bird_routes_read(&read, reply.at, &diag), 0);
	flow_routes_choose(&read, ROUTES_MAX, place.sees);
	check_order(&read, routes, *count);

	text_printf(rules, "table %s {\nchain flowspec { }\nchain local {\n", place.table);
	text_printf(rules, "type filter hook %s priority 0\njump flowspec\n",
		    netdev ? "ingress" : "prerouting");
	for (int dscp = 0; dscp < WIRE_DSCPS; dscp++)
		text_printf(rules, "ip dscp %d accept\nip6 dscp %d accept\n", dscp, dscp);
	text_add(rules, "}\n}\n");
	flow_chains_print(rules, &read, &place);
}

static void check_packets(struct xdpcls_classifier *classifier, struct xdpcls_diag *diag,
			  struct wire_route *routes, size_t count, const char *rules)
{
	for (size_t i = 0; i < PACKETS; i++) {
		const struct wire_packet p = wire_packet_random();
		const int wanted = wire_routes_apply(routes, count, &p);
		struct xdpcls_decision decision;
		uint8_t frame[WIRE_FRAME_MAX];
		int got = -1;

		CHECK_EQ(xdpcls_classify(classifier, frame, wire_packet_build(&p, frame), &decision,
					 diag),
			 0);
		if (decision.verdict != XDPCLS_DROP)
			got = (int)(decision.rule - FIRST_DSCP_RULE) / 2;
		if (got != wanted)
			FAIL("%s\npacket %zu (IPv%d, protocol %u, ports %u > %u, offset %u) gets %d, not %d",
			     rules, i, p.ipv6 ? 6 : 4, p.protocol, p.sport, p.dport, p.offset, got,
			     wanted);
	}
}

TEST(routes_act_as_the_rfcs_say)
{
	const struct xdpcls_classifier_opts opts = { .size = sizeof(opts), .userspace = true };
	struct xdpcls_diag *diag = xdpcls_diag_new(NULL, NULL);

	for (size_t round = rounds_of(300); round--;) {
		struct wire_route routes[ROUTES_MAX];
		struct xdpcls_classifier *classifier;
		AUTO_TEXT struct text rules = { 0 };
		struct xdpcls_image *image;
		size_t count;

		policy_make(&rules, routes, &count);
		if (xdpcls_compile_bytes(&image, "rules", rules.at, rules.length, NULL, diag))
			FAIL("%s\n%s", rules.at, xdpcls_diag_text(diag));
		CHECK_EQ(xdpcls_classifier_open(&classifier, image, &opts, diag), 0);
		check_packets(classifier, diag, routes, count, rules.at);
		xdpcls_classifier_close(classifier);
		xdpcls_image_free(image);
	}
	xdpcls_diag_free(diag);
}
