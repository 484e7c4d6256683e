/* Each piece of advice here is followed, and the result must compile. */
#include "compiler/compile.h"
#include "tests/support/fixtures/compiled.h"
#include "tests/support/fixtures/reading.h"
#include "tests/support/harness/harness.h"

#define NETDEV(rules) \
	"table netdev t { chain c { type filter hook ingress priority 0; " rules "; }; }"

static void check_refused(const char *rules, const char *advice)
{
	const struct reading *read = reading_of_bytes(rules, strlen(rules), NULL);
	AUTO_COMPILED struct compiled compiled = { 0 };

	if (!read->status)
		compiled = compile_with(rules, (struct compile_options){ 0 });
	CHECK_CONTAINS(strstr(read->status ? read->diag.text : compiled.diag.text, HELP) ?: rules,
		       advice);
	CHECK(read->status || compiled.status);
}

static void check_compiles(const char *rules)
{
	AUTO_COMPILED struct compiled compiled = compile_rules(rules);

	CHECK_EQ(compiled.status, 0);
}

TEST(advice_works_when_followed)
{
	static const char syns[] =
		"tcp flags == syn meter syns { ip saddr timeout 1m limit rate over 10/second } drop";
	static const char *const cases[][3] = {
		{ "tcp dport 22 ct count over 10 drop", syns, syns },
		{ "ct state established accept; meter m { ip saddr ct count over 10 } drop", syns,
		  syns },
		{ "set s { type ipv4_addr; flags dynamic; }; add @s { ip saddr ct count 3 } accept",
		  syns, syns },
		{ "ct state established accept", "'tcp flags ack,rst'",
		  "tcp flags ack,rst accept" },
		{ "ct mark 1 accept", "help: keep this rule in nftables", "accept" },
		{ "fib saddr . iif oif missing drop", "'ip saddr { ... }'",
		  "ip saddr { 10.0.0.0/8 } drop" },
		{ "vxlan vni 7 drop", "udp dport 4789", "udp dport 4789 vxlan vni 7 drop" },
		{ "ipip ip saddr 192.0.2.1 drop", "meta l4proto 4 gre ip saddr",
		  "meta l4proto 4 gre ip saddr 192.0.2.1 drop" },
		{ "set s { type ipv4_addr; flags timeout; elements = { 10.0.0.0/8 } }; ip saddr @s drop",
		  "add 'flags interval'",
		  "set t { type ipv4_addr; flags interval, timeout; elements = { 10.0.0.0/8 } }; ip saddr @t drop" },
		{ "set s { type ipv4_addr; flags dynamic; auto-merge; }; add @s { ip saddr }",
		  "remove it", "set s { type ipv4_addr; flags dynamic; }; add @s { ip saddr }" },
		{ "ip saddr vmap { 10.0.0.1 timeout 1h : drop }", "remove it",
		  "ip saddr vmap { 10.0.0.1 : drop }" },
		{ "set s { type ipv4_addr; limit rate 1/second; }; update @s { ip saddr } drop",
		  "update @SET { KEY limit rate ... }",
		  "set s { type ipv4_addr; }; update @s { ip saddr limit rate 1/second } drop" },
		{ "table ip6 t { chain c { type filter hook input priority 0; meta nfproto ipv6 drop; }; }",
		  "'meta protocol ip6'",
		  "table ip6 t { chain c { type filter hook input priority 0; meta protocol ip6 drop; }; }" },
		{ "table netdev t { chain c { drop; }; }", "type filter hook ingress priority 0;",
		  NETDEV("drop") },
		{ "ether daddr set 02:00:00:00:00:01",
		  "in a table of family netdev, end the rule with 'fwd to",
		  NETDEV("ether daddr set 02:00:00:00:00:01 fwd to eth1") },
		{ "set s { type ifname; flags dynamic; }; add @s { iifname }", "iifname \"eth*\"",
		  "set s { type ipv4_addr; flags dynamic; }; iifname \"eth*\" add @s { ip saddr }" },
		{ "map m { type ipv4_addr : verdict; timeout 1h; elements = { 10.0.0.1 : drop } }; ip saddr vmap @m",
		  "a set for each verdict",
		  "set s { type ipv4_addr; flags timeout; }; ip saddr @s drop" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		check_refused(cases[i][0], cases[i][1]);
		check_compiles(cases[i][2]);
	}
}

TEST(too_many_wide_meters_lose_a_field)
{
	static const char rule[] =
		"tcp dport %d meter m%d { ip6 saddr . ip6 daddr . tcp sport%s limit rate 9/second } accept\n";
	AUTO_TEXT struct text wide = { 0 }, narrow = { 0 };

	for (int port = 1; port <= 300; port++) {
		text_printf(&wide, rule, port, port, " . tcp dport");
		text_printf(&narrow, rule, port, port, "");
	}
	check_refused(wide.at, "leave a field out of their keys");
	check_compiles(narrow.at);
}
