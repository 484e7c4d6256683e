/* What nftables text means, and what is said about text that is refused. */
#include <netdb.h>

#include <linux/netfilter.h>

#include "tests/support/fixtures/reading.h"
#include "tests/support/harness/harness.h"

#define HOOK "type filter hook input priority 0;"
#define IN_TABLE(family, rules) "table " family " t { chain c { " HOOK rules "; }; }"
#define WITH_HOOK(family, hook) "table " family " t { chain c { type filter hook " hook "; }; }"

#define MEANS(text, canonical) CHECK_STR(reading_accepted(text)->bodies.at, canonical)
#define KEEPS(text) MEANS(text, text)
#define PRINTS(text, part) CHECK_CONTAINS(reading_accepted(text)->printed.at, part)
#define REFUSES(text, part) CHECK_CONTAINS(reading_refused(text), part)

TEST(a_rule_becomes_terms_in_order)
{
	const struct policy *policy =
		&reading_accepted(
			 "\n  ip saddr != 10.1.2.3/8 counter udp dport { 9, 5-7, 8, 20 } drop")
			 ->policy;
	const struct rule *rule = policy->chains.at[0].rules.at;
	const struct term *terms = policy->terms.at;
	const struct range *ranges = policy->ranges.at;

	CHECK(rule->number == 1 && rule->place.line == 2 && rule->terms.count == 4);
	CHECK(terms[0].negated && policy->operands.at[terms[0].operand].field == FIELD_IP_SADDR);
	CHECK(ranges[0].lo == 0x0a000000 && ranges[0].hi == 0x0affffff);
	CHECK_EQ(terms[1].kind, TERM_COUNTER);
	CHECK(!terms[2].negated && terms[2].ranges.first == 1 && terms[2].ranges.count == 2);
	CHECK(ranges[1].lo == 5 && ranges[1].hi == 9 && ranges[2].lo == 20 && ranges[2].hi == 20);
	CHECK(terms[3].kind == TERM_VERDICT && terms[3].verdict == VERDICT_DROP);
}

TEST(addresses)
{
	MEANS("ip daddr 10.0.0.0-10.0.0.255", "ip daddr 10.0.0.0/24");
	MEANS("ip daddr 10.0.0.1 - 10.0.0.2", "ip daddr 10.0.0.1-10.0.0.2");
	MEANS("ip saddr 16909060", "ip saddr 1.2.3.4");
	MEANS("ip6 saddr FE80:0::1/10 ip6 daddr [::ffff:1.2.3.4]",
	      "ip6 saddr fe80::/10 ip6 daddr ::ffff:102:304");
	KEEPS("ip saddr 0.0.0.0/0; ip6 saddr != ::/0; ip6 daddr fe80::1-fe80::a");
	REFUSES("ip saddr 10.0.0.0/255.0.0.0", "count the netmask's bits");
	REFUSES("ip saddr 10.0.0.0/33", "from 0 to 32");
	REFUSES("ip saddr 10.0.0.256", "f:1:10: error: expected an IPv4 address");
	REFUSES("ip saddr 10.1", "expected an IPv4 address");
	REFUSES("ip saddr ::1", "go with 'ip6'");
	REFUSES("ip6 saddr 10.0.0.1", "go with 'ip'");
	REFUSES("ip saddr host.example", "not looked up");
}

TEST(a_leading_zero_is_octal_and_gets_a_warning)
{
	MEANS("ip saddr 010.0.0.1 tcp dport { 010, 0x50, 019 }",
	      "ip saddr 8.0.0.1 tcp dport { 8, 19, 80 }");
	CHECK_CONTAINS(reading_accepted("ip saddr 010.0.0.1")->warnings.at, "010.0.0.1 is 8.0.0.1");
	CHECK_STR(reading_accepted("ip saddr 10.0.00.07 tcp dport 07")->warnings.at, "");
	REFUSES("ip saddr 10.0.0.08", "leading zeros");
}

TEST(comparisons_become_ranges)
{
	MEANS("tcp dport < 1024 tcp sport ge 1024", "tcp dport 0-1023 tcp sport 1024-65535");
	MEANS("th dport <= 0 th sport > 65534", "th dport 0 th sport 65535");
	MEANS("sctp dport > 65535; udp dport < 0", "sctp dport < 0; udp dport < 0");
	MEANS("ip6 saddr > ffff:ffff:ffff:ffff:ffff:ffff:ffff:ffff", "ip6 saddr < ::");
	KEEPS("tcp dport 0-65535");
	REFUSES("tcp dport 443-80", "f:1:11: error: range 443-80 runs backwards");
	REFUSES("tcp dport 65536", "the greatest is 65535");
	REFUSES("tcp dport 18446744073709551638", "too great");
	REFUSES("ip dscp 64", "the greatest is 63");
	REFUSES("tcp dport < 1-5", "only one value");
	REFUSES("tcp dport 22,80", "need braces");
	REFUSES("tcp dport 80:90", "80-90");
	REFUSES("tcp dport { }", "cannot be empty");
	REFUSES("tcp dport { 1 2 }", "expected ',' or '}'");
	REFUSES("tcp dport ! 22", "'!='");
}

TEST(names_come_from_the_host)
{
	if (!getservbyname("bootps", NULL) || !getprotobyname("ospf"))
		SKIP("the host has no /etc/services or /etc/protocols");
	MEANS("ip protocol != ospf tcp dport { SSH, bootps, \"www\" }",
	      "ip protocol != 89 tcp dport { 22, 67, 80 }");
}

TEST(tcp_flags)
{
	MEANS("tcp flags syn|ack; tcp flags 0x12", "tcp flags syn,ack; tcp flags syn,ack");
	MEANS("tcp flags & (syn|ack) != 0", "tcp flags syn,ack");
	MEANS("tcp flags ! syn,ack", "tcp flags & (syn | ack) == 0x0");
	MEANS("tcp flags syn / syn,ack", "tcp flags & (syn | ack) == syn");
	MEANS("tcp flags != syn / syn,ack", "tcp flags & (syn | ack) != syn");
	MEANS("tcp flags & (syn|ack) syn", "tcp flags & (syn | ack) == syn");
	MEANS("tcp flags != syn,ack", "tcp flags != syn | ack");
	MEANS("tcp flags { syn, ack }", "tcp flags == { syn, ack }");
	MEANS("define m = syn|ack; tcp flags & $m == ack", "tcp flags & (syn | ack) == ack");
	KEEPS("tcp flags == syn; tcp flags 0x0");
	CHECK(reading_accepted("tcp flags 0x0")->policy.operands.at[0].mask == 0);
	CHECK_CONTAINS(reading_accepted("tcp flags { syn }")->warnings.at, "any of its flags");
	REFUSES("tcp flags 2/18", "not a mask");
	REFUSES("tcp flags (syn|ack drop", "')'");
}

static int implied_family(const char *text)
{
	const struct policy *policy = &reading_accepted(text)->policy;

	vec_for_each(term, &policy->terms)
		if (term->implied && policy->operands.at[term->operand].field == FIELD_META_NFPROTO)
			return (int)policy->ranges.at[term->ranges.first].lo;
	return 0;
}

TEST(icmp_implies_a_family_unless_one_or_a_protocol_is_named)
{
	CHECK_EQ(implied_family("icmp type 8"), NFPROTO_IPV4);
	CHECK_EQ(implied_family("icmpv6 code 0"), NFPROTO_IPV6);
	CHECK_EQ(implied_family("meta l4proto != tcp icmp type 8"), NFPROTO_IPV4);
	CHECK_EQ(implied_family("meta l4proto 1-1 icmp type 8"), NFPROTO_IPV4);
	CHECK_EQ(implied_family("meta l4proto icmp icmp type 8"), 0);
	CHECK_EQ(implied_family("ip6 saddr ::1 icmp type 8"), 0);
	CHECK_EQ(implied_family(IN_TABLE("ip6", "icmp type 8")), 0);
	KEEPS("meta l4proto 1-1 icmp type echo-request");
}

TEST(conflicting_protocols)
{
	REFUSES("ip saddr 1.1.1.1 ip6 daddr ::1", "f:1:18: error: conflicting");
	REFUSES("tcp dport 1 udp sport 1", "conflicting");
	REFUSES("ip protocol udp tcp dport 1", "conflicting");
	REFUSES("meta l4proto { tcp, udp } tcp dport 1", "conflicting");
	REFUSES("icmp type 8 ip6 saddr ::1", "conflicting");
	REFUSES(IN_TABLE("ip", "ip6 saddr ::1"), "conflicting");
	KEEPS("meta l4proto { tcp, udp } th dport 1; ip6 nexthdr 0 tcp dport 1");
	REFUSES("meta nfproto { 1, 2 } icmp type 8", "only two values");
	KEEPS("ip protocol != udp tcp dport 1-9 tcp dport != 5");
}

TEST(statements)
{
	MEANS("COUNTER packets 5 bytes 300 Drop", "counter drop");
	MEANS("comment \"of the chain\"; continue", "continue");
	MEANS("tcp \\\n dport { 1, # one\n 3,\n } accept # done", "tcp dport { 1, 3 } accept");
	PRINTS("accept comment \"a # b; {\"", "accept comment \"a # b; {\"\n");
	REFUSES("tcp \\\n dport 1 accept counter",
		"f:2:17: error: 'counter' comes after the verdict");
	REFUSES("counter comment \"x\" drop", "put the comment last");
	REFUSES("drop comment \"x\ndrop", "f:1:14: error: this string has no closing quote");
	REFUSES("drop comment \xe2\x80\x9cx\xe2\x80\x9d", "not plain ASCII");
	REFUSES("udp dport 1 dr\xc3\xb6p", "f:1:15: error: a character that is not plain ASCII");
}

TEST(tables_and_chains)
{
	PRINTS("drop; policy drop", "hook prerouting priority 0; policy drop;");
	PRINTS("flush ruleset\n" WITH_HOOK("", "input priority raw - 5"), "table ip t {");
	PRINTS("table inet t\ndelete table inet t\n" WITH_HOOK("inet", "input priority raw + 5"),
	       "priority -295;");
	PRINTS(WITH_HOOK("netdev", "ingress device lo priority -2147483648"),
	       "device \"lo\" priority -2147483648;");
	PRINTS("define d = { a, \"b.5\" }\n" WITH_HOOK("netdev", "ingress devices = $d priority 0"),
	       "devices = { \"a\", \"b.5\" }");
	REFUSES(WITH_HOOK("inet", "input priority 2147483648"), "expected a priority");
	REFUSES(WITH_HOOK("netdev", "input priority 0"), "has no input hook");
	REFUSES(WITH_HOOK("inet", "input device lo priority 0"), "only an ingress chain");
	REFUSES("table inet t { chain c { drop; }; }", "has no hook");
	REFUSES("table inet t { chain c {\n" HOOK "\n}", "f:3:2: error: expected '}'");
	REFUSES("drop\n}", "f:2:1: error: this '}' closes nothing");
	REFUSES("flush ruleset", "no chain");
	REFUSES("drop; flush ruleset", "the file has both");
	REFUSES("policy drop; policy accept", "twice");
	REFUSES(IN_TABLE("inet", "drop") "\ndrop", "f:2:1: error: the file has both");
}

TEST(variables)
{
	MEANS("define a = 1\ndefine b = {\n$a, 3 }\ntcp dport { $b, 5 } tcp sport $a - 9",
	      "tcp dport { 1, 3, 5 } tcp sport 1-9");
	REFUSES("define ports = 1\ntcp dport $prots", "did you mean '$ports'?");
	REFUSES("define a = $a", "$a is not defined");
	REFUSES("define a = 1; define a = 2", "twice");
	REFUSES("define a =\ndrop", "no value");
	REFUSES("define a = 22 accept", "one value");
	REFUSES("define a = { 1,\ndrop", "never closed");
}

TEST(nesting_has_limits)
{
	AUTO_TEXT struct text text = { 0 };

	text_add(&text, "define v0 = 1\n");
	for (int i = 0; i < 20; i++)
		text_printf(&text, "define v%d = $v%d\n", i + 1, i);
	text_add(&text, "tcp dport $v20");
	REFUSES(text.at, "variables nest deeper");
	REFUSES("tcp dport {{{{{{{{{{{{{{{{{ 1 }}}}}}}}}}}}}}}}}", "lists nest deeper");

	text_free(&text);
	text_printf(&text, "define long = { 1, #%1000000s\n }\n", "");
	for (int i = 0; i < 70; i++)
		text_add(&text, "tcp dport $long\n");
	REFUSES(text.at, "variables expand to more");
}

#define SET(properties) "set s { type inet_service; " properties " }\n"

TEST(named_sets)
{
	MEANS(SET("") "tcp dport != @s", "tcp dport != @s");
	MEANS("udp dport @s\n" SET(""), "udp dport @s");
	PRINTS(SET("elements = { 2, 1 comment \"x\", 2 }"), "{\n\t\t\t1 comment \"x\",\n\t\t\t2\n");
	PRINTS(SET("flags interval; auto-merge; elements = { 4-9, 1-5, 10 }"), "{\n\t\t\t1-10\n");
	PRINTS("set s { typeof ip6 saddr; }", "type ipv6_addr");
	REFUSES(SET("elements = { 1-5 }"), "add 'flags interval'");
	REFUSES(SET("flags interval; elements = { 1-5, 5 }"), "1-5 and 5 overlap");
	REFUSES(SET("size 1; elements = { 1, 2 }"), "but size 1");
	REFUSES(SET("") "map s { type inet_service : verdict; }", "already");
	REFUSES(SET("") "ip saddr @s", "f:2:11: error: set 's' has type ipv4_addr here");
	REFUSES("ip saddr @s\n" SET(""), "a set holds one type");
	REFUSES("ip saddr @bans drop", "f:1:11: error: there is no set 'bans'");
	REFUSES("set s { }", "has no type");
}

TEST(every_kind_of_match_prints_as_written)
{
	KEEPS("ip ttl 1 ip frag-off & 0x1fff != 0; ip saddr & 0.0.255.0 == 0.0.1.0; @th,4,8 0x1");
	KEEPS("exthdr frag missing; tcp option maxseg size 1-500; ether saddr 02:00:00:00:00:01");
	KEEPS("iifname { \"eth0*\", \"eth1*\" } iif \"lo\" iifname != \"a\\*\"");
	KEEPS("ether type 8021ad vlan id 1 vlan type 8021q vlan id 2");
	KEEPS("ip saddr . tcp dport != { 10.0.0.0/8 . 1-5, 10.0.0.1 . 6 }");
	MEANS("tcp dport vmap { 2:drop, 1: return }", "tcp dport vmap { 1 : return, 2 : drop }");
	REFUSES("ip saddr . tcp dport { 10.0.0.0/8 . 1-5, 10.0.0.0/9 . 9, 10.0.0.1 . 5 }",
		"overlap");
	REFUSES("tcp dport vmap { 1 : drop, 1 : accept }", "overlap");
	REFUSES("arp operation request", "sees no ARP");
}

TEST(an_interface_type_becomes_a_name)
{
	MEANS("iiftype loopback; meta iiftype != ether", "iifname \"lo\"; meta iiftype != ether");
	MEANS("iiftype ether; iiftype != loopback", "meta iiftype ether; iifname != \"lo\"");
	KEEPS("meta iiftype != ppp return; iiftype { ether, ppp } drop");
}

TEST(a_catch_all_takes_what_its_map_lacks)
{
	MEANS("tcp dport vmap { * : drop, 22 : accept, 0 : continue }",
	      "tcp dport vmap { 0 : continue, 1-21 : drop, 22 : accept, 23-65535 : drop }");
	MEANS("ip6 saddr vmap { 8000::/1 : accept, * : return }",
	      "ip6 saddr vmap { ::/1 : return, 8000::/1 : accept }");
	MEANS("ip ttl vmap { * : drop }", "ip ttl vmap { 0-255 : drop }");
	REFUSES("ip ttl vmap { * : drop, * : accept }", "twice");
}

TEST(elements_are_created_and_deleted)
{
#define TABLE                                                                             \
	"table t { set s { type inet_service; flags interval; elements = { 1, 5-9 }; }; " \
	"chain c { " HOOK " }; }\n"
	PRINTS(TABLE "create element t s { 3 }; delete element t s { 1, 5-9 }",
	       "{\n\t\t\t3\n\t\t}");
	PRINTS(TABLE "add element t s { 1 }; destroy element t s { 2 }",
	       "{\n\t\t\t1,\n\t\t\t5-9\n");
	REFUSES(TABLE "create element t s { 2, 1 }",
		"element 2 of this list is in set 's' already");
	REFUSES(TABLE "create element t s { 6 }", "overlap");
	REFUSES(TABLE "delete element t s { 6 }", "is not in set 's'");
	REFUSES(TABLE "delete element t s { 1 }; delete element t s { 1 }", "is not in set 's'");
#undef TABLE
}

TEST(actions)
{
	MEANS("limit rate over 1 kbytes/second log level info prefix \"x\" ip dscp set 46",
	      "limit rate over 1024 bytes/second log prefix \"x\" level info ip dscp set ef");
	KEEPS("meter m size 9 { ip saddr timeout 1m30s limit rate 1/hour burst 5 packets } drop");
	KEEPS("ether saddr set f2:01:02:03:04:ff ether daddr set 00:00:00:00:00:01");
	MEANS("counter c { }; counter name c", "counter name \"c\"");
	MEANS(SET("flags timeout") "udp sport 1 set update udp dport timeout 1m @s drop",
	      "udp sport 1 update @s { udp dport timeout 1m } drop");
	REFUSES("limit rate 0/second", "of 0");
	REFUSES("limit rate 5 mbytes/hour", "too large");
	REFUSES(SET("") "add @s { tcp dport timeout 1s }", "takes no timeouts");
}

TEST(a_log_keeps_its_options)
{
	KEEPS("log group 0 snaplen 9 queue-threshold 2; log level emerg flags all; log level audit");
	MEANS("log flags ether flags tcp options,sequence",
	      "log flags tcp sequence flags tcp options flags ether");
	REFUSES("log group 1 level info", "do not go with");
	REFUSES("log level audit prefix \"x\"", "no other option");
	REFUSES("log group 65536", "from 0 to 65535");
	REFUSES("log flags ip sequence", "expected log flags");
}

TEST(variables_are_expanded_in_a_log_prefix_alone)
{
	MEANS("define a = \"x y\"; define n = 10.0.0.0/8; define b = $a; log prefix \"$b-$n: \" drop",
	      "log prefix \"x y-10.0.0.0/8: \" drop");
	PRINTS("drop comment \"$a\"", "comment \"$a\"");
	REFUSES("log prefix \"$a\"", "f:1:12: error: $a is not defined");
	REFUSES("log prefix \"5$\"", "must start a variable");
	REFUSES("define a = \"0123456789012345678901234567890123456789\"; log prefix \"$a$a$a$a\"",
		"160 bytes long");
}

TEST(chains_and_commands)
{
	MEANS("tcp dport 1 jump { drop; }", "tcp dport 1 jump __inline1; drop");
	MEANS(IN_TABLE("ip", "drop") "; flush chain t c; add rule t c log; insert rule t c counter",
	      "counter; log");
	MEANS("define a = 1; define b = $a; redefine a = { $a, 3 }; tcp dport $a tcp sport $b",
	      "tcp dport { 1, 3 } tcp sport 1");
	REFUSES("chain a { define x = 1; }; tcp dport $x", "no longer defined");
	REFUSES("jump a; chain a { goto b; }; chain b { jump a; }", "makes a loop");
	REFUSES("jump nowhere", "there is no chain 'nowhere'");
	REFUSES(IN_TABLE("ip", "jump c"), "is a base chain");
	REFUSES("include \"/no/such/file\"", "there is no file");
}

static void check_unsupported(const char *term, enum unsupported_kind kind)
{
	const struct policy *policy = &reading_accepted(term)->policy;

	CHECK(policy->terms.count == 1 && policy->unsupported_terms.count == 1);
	CHECK_STR(policy->unsupported_terms.at[0].text, term);
	CHECK(policy->unsupported_terms.at[0].kind == kind);
}

TEST(what_cannot_be_run_is_kept_with_its_kind)
{
	check_unsupported("fib saddr . iif oif 0", UNSUPPORTED_MATCH);
	check_unsupported("meta mark set ip dscp map { ef : 1 }", UNSUPPORTED_MATCH);
	check_unsupported("meta mark set 1", UNSUPPORTED_STATEMENT);
	check_unsupported("tcp option maxseg size set rt mtu", UNSUPPORTED_REWRITE);
	check_unsupported("reject with icmpx type host-unreachable", UNSUPPORTED_REJECT);
	check_unsupported("dnat to 192.0.2.1:80", UNSUPPORTED_NAT);
}

TEST(typos_get_a_suggestion)
{
	REFUSES("tcp dport 22 acept", "did you mean 'accept'?");
	REFUSES("tpc dport 22", "did you mean 'tcp'?");
	REFUSES("ip sadr 1.1.1.1", "did you mean 'saddr'?");
	REFUSES("icmp type echo-requets", "did you mean 'echo-request'?");
	REFUSES("tabel inet t { }", "did you mean 'table'?");
	REFUSES("policy dorp", "did you mean 'drop'?");
	REFUSES("ip zzzzzz", "one of: saddr, daddr");
}
