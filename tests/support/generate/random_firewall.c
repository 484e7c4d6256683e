#include "tests/support/generate/random_firewall.h"

#include "tests/support/harness/chance.h"
#include "tests/support/netns/testbed.h"

const uint16_t firewall_ports[] = { 21, 22, 53, 80, 8080 };
const char *const firewall_clients[] = { "11.1.0.3", "11.3.0.1", "2a00:1::3", "2a00:3::1" };
const char *const firewall_hosts[] = { "11.0.0.3", "2a00::3" };

/* "<name>" stands for one of the symbol's choices, which "|" separates. "<name4>" or "<name6>" is
 * taken if it exists for the rule's family. "~" stands for a real "|".
 *
 * One NAT or helper rule can stop XDP from dropping anything, which would hide other faults. So a
 * symbol in capitals is a feature that only some firewalls have. In the others it is empty. */
struct symbol {
	const char *name, *choices;
};

static const struct symbol common[] = {
	{ "port", "21|22|53|80|8080" },
	{ "client4", CLIENT_IPV4 "|11.1.0.3|11.3.0.1" },
	{ "client6", CLIENT_IPV6 "|2a00:1::3|2a00:3::1" },
	{ "source", "<client>|<client>|<net>" },
	{ "net4", "11.1.0.0/16" },
	{ "net6", "2a00:1::/32" },
	{ "host4", HOST_IPV4 "|11.0.0.3" },
	{ "host6", HOST_IPV6 "|2a00::3" },
	{ "container4", CONTAINER_IPV4 },
	{ "container6", CONTAINER_IPV6 },
	{ "target4", CONTAINER_IPV4 "|" CONTAINER_IPV4 ":<port>|11.0.0.3:<port>" },
	{ "target6", CONTAINER_IPV6 "|[" CONTAINER_IPV6 "]:<port>|[2a00::3]:<port>" },
	{ "destination", "<host>|<host>|<container>" },
	{ "device", FIREWALL_OUTSIDE "|" FIREWALL_OUTSIDE "|" FIREWALL_INSIDE "|lo" },
	{ "proto", "tcp|udp" },
	{ "mark", "0|1|1|2" },
	{ 0 },
};

static const struct symbol nft[] = {
	{ "ip4", "ip" },
	{ "ip6", "ip6" },
	{ "not", "|||!= " },
	{ "where",
	  "||||<ip> saddr <not><source>|<ip> daddr <not><destination>|iifname <not><device>|"
	  "<ip> saddr <not>@clients<v>" },
	{ "v4", "4" },
	{ "v6", "6" },
	{ "what",
	  "||<proto> dport <not><port>|<proto> dport <port>|<proto> sport <not><port>|"
	  "tcp dport { <port>, 443 }|<proto> dport @ports|meta l4proto <not><proto>|"
	  "meta l4proto { tcp, udp } th dport <port>|<flags>|<icmp>|<proto> dport 1024-65535" },
	{ "flags", "tcp flags syn|tcp flags & (fin~syn~rst~ack) <not>syn|tcp flags & rst == rst|"
		   "tcp flags & (syn~ack) == syn~ack" },
	{ "icmp4", "ip protocol icmp|icmp type echo-request|icmp type destination-unreachable" },
	{ "icmp6", "meta l4proto ipv6-icmp|icmpv6 type echo-request|icmpv6 type packet-too-big" },
	{ "one", "new|new|established|established|related|invalid|untracked" },
	{ "state", "ct state <not><one>|ct state <one>|ct state <one>,<one>|"
		   "ct state <not>{ <one>, <one> }|ct state ! <one>,<one>|"
		   "ct state & (<one>~<one>) <equal> 0" },
	{ "equal", "==|!=" },
	{ "when", "|||<state>|<state>|<state>|<STATUS>|<MARK>|<CTMARK>|<LIMIT>|<FIB>|<OTHER>|"
		  "<state> <STATUS>|<MARK> <state>|<KNOCK>" },
	{ "STATUS",
	  "ct status <status>|ct status <status>|ct status ! <status>|"
	  "ct direction <not>reply|ct direction original|ct helper \"ftp\"|ct zone <mark>|"
	  "meta l4proto { tcp, udp } ct original proto-dst <port>|"
	  "ct original <ip> daddr <host>|ct status & <status> <equal> 0|ct status <equal> <status>|"
	  "ct status <status>,<status>|ct status { confirmed, dnat }|ct direction != original" },
	{ "status", "dnat|dnat|snat|confirmed|assured|seen-reply|expected" },
	{ "MARK",
	  "meta mark <not><mark>|meta mark & 1 <equal> 0|meta mark set <mark>|"
	  "meta mark set meta mark ^ 1|meta mark set meta mark ~ 2|meta mark { 0, 2 }|"
	  "meta mark set <ip> saddr map { <client> : 1 }|meta mark set <mark> meta mark <mark>" },
	{ "CTMARK", "ct mark <not><mark>|ct mark set <mark>|meta mark set ct mark|"
		    "ct mark set meta mark|ct mark & 1 <equal> 0|ct mark set ct mark ~ 1" },
	{ "LIMIT", "limit rate 1/hour burst 20 packets|limit rate over 1/hour burst 20 packets|"
		   "quota until 3000 bytes|numgen inc mod 2 0|ct count over 2" },
	{ "FIB", "fib daddr type <not>local|fib daddr type { broadcast, multicast }|"
		 "fib saddr type <not>unicast|fib daddr type unicast" },
	{ "OTHER",
	  "oifname <not><device>|meta pkttype <not>host|meta length 0-100|meta length 1000-9000|"
	  "<ttl> <not>60|<ttl> 0-63|meta iiftype ether|counter" },
	{ "ttl4", "ip ttl" },
	{ "ttl6", "ip6 hoplimit" },
	{ "KNOCK", "add @knocked<v> { <ip> saddr }|<ip> saddr <not>@knocked<v>" },
	{ "end", "accept|accept|accept|drop|drop|<REJECT>" },
	{ "REJECT", "reject" },
	{ "plain", "accept|drop|return|continue" },
	{ "leaf", "<where> <what> <when> counter <end>|<where> <what> <when> counter <end>|"
		  "<where> <what> <when> return|<where> <what> ct state vmap <states>" },
	{ "states", "{ established : accept, related : accept, invalid : drop }|"
		    "{ new : <plain>, established : <plain>, untracked : <plain> }|"
		    "{ invalid : <plain>, related : <plain> }" },
	{ "rule",
	  "<leaf>|<leaf>|<leaf>|<leaf>|<where> <what> <when> <call>|<where> <what> <when> <call>|"
	  "<proto> dport vmap { 22 : <call>, 53 : <plain>, 80 : <plain> }|"
	  "ct state vmap { new : <call>, established : <plain> }|"
	  "meta mark vmap { 0 : <plain>, 1 : <call> }|"
	  "<ip> saddr . <proto> dport vmap { <client> . <port> : <call> }|"
	  "<where> <what> jump { <leaf>; <leaf>; }|"
	  "iifname vmap { wan0 : <call>, lan0 : accept }|"
	  "ct state . meta l4proto <not>{ new . tcp, established . udp } counter <end>" },
	{ "call", "jump $|jump $|goto $" },
	{ "first", "ct state established,related accept|ct state established,related accept|"
		   "ct state established accept|ct state vmap <states>|ct state != new accept|" },
	{ "last", "|||drop|counter <REJECT>|ct state new drop" },
	{ "raw",
	  "<where> <what> <NOTRACK> counter|<where> <what> <ZONE> counter|"
	  "<where> <proto> dport <port> <MARK> counter <end>|<where> <what> <REWRITE> counter|"
	  "<PORTSET>|<where> <what> <marking> counter" },
	{ "early", "<raw>|<raw>|<RPF>" },
	{ "RPF",
	  "fib saddr . iif oif missing drop|fib saddr oif exists accept|fib daddr . iif type != local drop" },
	{ "NOTRACK", "notrack" },
	{ "ZONE", "ct zone set 1|ct original zone set 1|ct reply zone set 2" },
	{ "REWRITE",
	  "<ttl> set 60|<ip> dscp set cs1|<ip> daddr set <host>|<ip> saddr set <client>" },
	{ "PORTSET",
	  "udp dport <port> udp dport set <port>|tcp sport <port> tcp sport set <port>" },
	{ "marking", "<MARK>|<CTMARK>|<state> <NOTRACK>" },
	{ "synproxy", "<where> tcp dport 8080 ct state invalid,untracked synproxy mss 1460" },
	{ "HELPER", "tcp dport 21 ct helper set \"ftp\"" },
	{ "DNAT",
	  "<where> <proto> dport <port> dnat <ip> to <target>|"
	  "fib daddr type local <proto> dport <port> dnat <ip> to <target>|"
	  "<where> <proto> dport <port> redirect to :<port>|<where> <what> drop|"
	  "dnat <ip> to <proto> dport map { <port> : <destination> }|<where> <what> <MARK> counter|"
	  "<LIMIT> <proto> dport <port> redirect to :<port>|<where> <what> accept" },
	{ "SNAT", "oifname wan0 masquerade|<ip> saddr <container> snat <ip> to <host>|"
		  "meta l4proto <proto> oifname wan0 masquerade to :<port>" },
	{ "ingress",
	  "<where> <proto> dport <port> drop|<where> <what> accept|<where> <what> <MARK> counter" },
	{ 0 },
};

static const struct symbol iptables[] = {
	{ "not", "|||! " },
	{ "where", "||||<not>-s <source>|<not>-d <destination>|<not>-i <device>|"
		   "-m set <not>--match-set clients<v> src" },
	{ "v4", "4" },
	{ "v6", "6" },
	{ "what", "||-p <proto> <not>--dport <port>|-p <proto> --dport <port>|<not>-p <proto>|"
		  "-p <proto> <not>--sport <port>|-p <proto> -m multiport --dports <port>,443|"
		  "-p tcp <not>--syn|-p tcp --tcp-flags RST RST|<icmp>" },
	{ "icmp4", "-p icmp|-p icmp --icmp-type 8" },
	{ "icmp6", "-p icmpv6|-p icmpv6 --icmpv6-type 128" },
	{ "one", "NEW|NEW|ESTABLISHED|ESTABLISHED|RELATED|INVALID|UNTRACKED" },
	{ "state", "-m conntrack <not>--ctstate <one>|-m conntrack <not>--ctstate <one>,<one>|"
		   "-m state <not>--state <one>" },
	{ "when", "|||<state>|<state>|<state>|<STATUS>|<MARK>|<LIMIT>|<FIB>|<OTHER>|<KNOCK>" },
	{ "STATUS", "-m conntrack <not>--ctstate DNAT|-m conntrack <not>--ctstate SNAT,<one>|"
		    "-m conntrack <not>--ctstatus <status>|-m conntrack --ctdir REPLY|"
		    "-m conntrack <not>--ctorigdstport <port>|-m helper --helper ftp|"
		    "-m conntrack <not>--ctstate <one> <not>--ctproto <proto>" },
	{ "status", "NONE|CONFIRMED|ASSURED|SEEN_REPLY|EXPECTED" },
	{ "MARK", "-m mark <not>--mark <mark>|-m connmark <not>--mark <mark>|-m mark --mark 0/1" },
	{ "LIMIT", "-m limit --limit 1/hour --limit-burst 20|-m connlimit --connlimit-above 2|"
		   "-m statistic --mode nth --every 2 --packet 0" },
	{ "FIB", "-m addrtype <not>--dst-type LOCAL|-m addrtype <not>--src-type UNICAST|"
		 "-m addrtype --dst-type MULTICAST" },
	{ "OTHER", "-m pkttype <not>--pkt-type unicast|-m length <not>--length 0:100|"
		   "-m policy --dir in --pol none|-m policy --dir in --pol ipsec|<fragment>" },
	{ "fragment4", "<not>-f" },
	{ "fragment6", "-m frag --fragfirst|-m ipv6header --header dst --soft" },
	{ "KNOCK", "-m recent --set|-m recent <not>--rcheck|-m recent --update --hitcount 3" },
	{ "end", "-j ACCEPT|-j ACCEPT|-j ACCEPT|-j DROP|-j DROP|-j RETURN|<REJECT>" },
	{ "REJECT", "-j REJECT" },
	{ "leaf", "<where> <what> <when> <end>" },
	{ "rule", "<leaf>|<leaf>|<leaf>|<where> <what> <when> -j $|<where> <what> <when> -g $" },
	{ "first", "-m conntrack --ctstate ESTABLISHED,RELATED -j ACCEPT|"
		   "-m state --state RELATED,ESTABLISHED -j ACCEPT|<state> -j ACCEPT" },
	{ "last", "||-j DROP|<REJECT>" },
	{ "raw", "<what> <NOTRACK>|<what> <ZONE>|<HELPER>|<HELPER>" },
	{ "NOTRACK", "-j CT --notrack|-j NOTRACK" },
	{ "ZONE", "-j CT --zone 1|-j CT --zone-orig 1" },
	{ "HELPER", "-p tcp --dport 21 -j CT --helper ftp" },
	{ "mangle",
	  "<where> <what> <when> <SETMARK>|<where> <what> <when> <SETMARK>|"
	  "<what> <state> -j DROP|<where> <what> <FIB> -j ACCEPT|-m rpfilter --invert <SETMARK>|-m socket <SETMARK>" },
	{ "SETMARK",
	  "-j MARK --set-mark <mark>|-j CONNMARK --set-mark <mark>|"
	  "-j CONNMARK --restore-mark|-j CONNMARK --save-mark|"
	  "-j MARK --or-mark 2|-j MARK --set-xmark 1/2|-j CONNMARK --restore-mark --mask 1" },
	{ "DNAT", "<where> -p <proto> --dport <port> -j DNAT --to-destination <target>|"
		  "<where> -p <proto> --dport <port> -j REDIRECT --to-ports <port>" },
	{ "SNAT", "-o wan0 -j MASQUERADE|-s <container> -j SNAT --to-source <host>" },
	{ 0 },
};

struct drawing {
	struct text *out;
	const struct symbol *symbols;
	uint64_t features; /* a bit for each of .symbols */
	int family;	   /* of the table: 4, 6, or 0 for both */
	int rule_family;
	char callee[40]; /* what "$" stands for */
};

static const struct symbol *find(const struct symbol *symbols, const char *name)
{
	for (; symbols->name; symbols++)
		if (!strcmp(symbols->name, name))
			return symbols;
	return NULL;
}

static void expand(struct drawing *drawing, const char *at, const char *end);

static void expand_symbol(struct drawing *drawing, const char *name, int length)
{
	const struct symbol *symbol = NULL;
	const char *choice;
	size_t count = 1;
	char full[20];

	for (int i = 0; !symbol && i < 4; i++) {
		snprintf(full, sizeof(full), "%.*s%.0d", length, name,
			 i / 2 * drawing->rule_family);
		symbol = find(i % 2 ? common : drawing->symbols, full);
	}
	CHECK(symbol);
	if (*name <= 'Z' && !(drawing->features >> (symbol - drawing->symbols) & 1))
		return;
	choice = symbol->choices;
	for (const char *at = choice; (at = strchr(at, '|')); at++)
		if (one_in(++count))
			choice = at + 1;
	expand(drawing, choice, strchrnul(choice, '|'));
}

static void expand(struct drawing *drawing, const char *at, const char *end)
{
	for (; at < end; at++) {
		if (*at == '<') {
			expand_symbol(drawing, at + 1, (int)strcspn(at + 1, ">"));
			at = strchr(at, '>');
		} else if (*at == '$') {
			text_add(drawing->out, drawing->callee);
		} else {
			text_add_bytes(drawing->out, *at == '~' ? "|" : at, 1);
		}
	}
}

/* @head names the chain. A rule that turns out empty is left out. */
static void add_rules(struct drawing *drawing, const char *head, const char *pattern, size_t count)
{
	struct text *out = drawing->out;

	while (count--) {
		const size_t start = out->length;

		drawing->rule_family = drawing->family ?: (int)ONE_OF(4, 6);
		text_printf(out, "%s ", head);
		expand(drawing, pattern, pattern + strlen(pattern));
		if (out->length == start + strlen(head) + 1)
			out->at[out->length = start] = '\0';
		else
			text_add(out, "\n");
	}
}

/* A base chain calls NAME_a, which calls NAME_b. @add starts a rule. */
static void add_filter(struct drawing *drawing, const char *add, const char *name)
{
	char head[80];

	snprintf(head, sizeof(head), "%s %s_b", add, name);
	add_rules(drawing, head, "<leaf>", random_below(4));
	snprintf(drawing->callee, sizeof(drawing->callee), "%s_b", name);
	snprintf(head, sizeof(head), "%s %s_a", add, name);
	add_rules(drawing, head, "<rule>", random_below(4));
	snprintf(drawing->callee, sizeof(drawing->callee), "%s_a", name);
	snprintf(head, sizeof(head), "%s %s", add, name);
	add_rules(drawing, head, "<leaf>", one_in(3));
	add_rules(drawing, head, "<first>", 1);
	add_rules(drawing, head, "<rule>", 1 + random_below(6));
	add_rules(drawing, head, "<last>", 1);
}

static uint64_t draw_features(void)
{
	const uint64_t half = random_u64();

	return one_in(2) ? half : half & random_u64();
}

static void add_nft_chain(struct drawing *drawing, const char *table, const char *type,
			  const char *hook, int priority, const char *pattern, size_t count)
{
	const size_t number = drawing->out->length;
	char head[80];

	text_printf(drawing->out, "add chain %s c%zu { type %s hook %s priority %d; }\n", table,
		    number, type, hook, priority);
	snprintf(head, sizeof(head), "add rule %s c%zu", table, number);
	add_rules(drawing, head, pattern, count);
}

static void add_nft_filter(struct drawing *drawing, const char *table, const char *hook,
			   int priority, bool drops)
{
	char add[40];

	text_printf(drawing->out,
		    "table %s { chain %s_a { }; chain %s_b { };"
		    " chain %s { type filter hook %s priority %d; policy %s; }; }\n",
		    table, hook, hook, hook, hook, priority, drops ? "drop" : "accept");
	snprintf(add, sizeof(add), "add rule %s", table);
	add_filter(drawing, add, hook);
}

static void add_nft_table(struct drawing *drawing, const char *table)
{
	text_printf(drawing->out,
		    "table %s { set ports { type inet_service; elements = { 22, 53 }; };"
		    " set clients4 { type ipv4_addr; elements = { 11.1.0.3 }; };"
		    " set clients6 { type ipv6_addr; flags interval; elements = { 2a00:3::/32 }; };"
		    " set knocked4 { type ipv4_addr; flags dynamic; };"
		    " set knocked6 { type ipv6_addr; flags dynamic; timeout 1h; }; }\n",
		    table);
}

static int draw_priority(void)
{
	/* Around reassembly, tracking and DNAT, which are at -400, -200 and -100. */
	return (int)ONE_OF(-450, -300, -200, -150, -150, -100, -50, 0, 10);
}

void random_nft_firewall(struct text *out)
{
	static const char *const tables[] = { "inet main", "inet other", "ip other", "ip6 other" };
	struct drawing drawing = { out, nft, draw_features() };
	const char *table = tables[0];
	const size_t other = 1 + random_below(3);

	add_nft_table(&drawing, table);
	text_add(out, "add ct helper inet main ftp { type \"ftp\" protocol tcp; }\n");
	if (one_in(6)) {
		add_nft_chain(&drawing, table, "filter", "prerouting", -310,
			      "tcp dport 8080 tcp flags syn notrack", 1);
		add_nft_chain(&drawing, table, "filter", "input", -5, "<synproxy>", 1);
	}
	add_nft_filter(&drawing, table, "input", 0, !one_in(4));
	if (!one_in(4))
		add_nft_filter(&drawing, table, "forward", 0, !one_in(4));
	add_nft_chain(&drawing, table, "filter", "prerouting", (int)ONE_OF(-300, -300, -450),
		      "<early>", random_below(3));
	add_nft_chain(&drawing, table, "filter", "output", -300, "<raw>", random_below(2));
	add_nft_chain(&drawing, table, "filter", "prerouting", 0, "<HELPER>", 1);
	add_nft_chain(&drawing, table, "filter", "output", 0, "<HELPER>", 1);
	if (!one_in(3)) {
		add_nft_chain(&drawing, table, "nat", "prerouting",
			      (int)ONE_OF(-100, -100, -160, 20), "<DNAT>", 1 + random_below(3));
		add_nft_chain(&drawing, table, "nat", "postrouting", 100, "<SNAT>", 1);
	}
	if (one_in(5)) {
		add_nft_table(&drawing, "netdev edge");
		add_nft_chain(&drawing, "netdev edge", "filter", "ingress device " FIREWALL_OUTSIDE,
			      0, "<ingress>", 2);
	}
	table = tables[other];
	drawing.family = other == 1 ? 0 : 2 * (int)other;
	add_nft_table(&drawing, table);
	if (one_in(2))
		add_nft_filter(&drawing, table, "prerouting", draw_priority(), one_in(6));
	if (one_in(3))
		add_nft_filter(&drawing, table, "input", (int)ONE_OF(-10, 0, 150), one_in(3));
	if (one_in(4))
		add_nft_chain(&drawing, table, "nat", "prerouting", -110, "<DNAT>", 2);
	if (one_in(6))
		add_nft_filter(&drawing, table, "output", 0, false);
}

void random_iptables_firewall(struct text *out, bool ipv6)
{
	struct drawing drawing = { out, iptables, draw_features(), ipv6 ? 6 : 4 };

	text_add(out, "*raw\n");
	add_rules(&drawing, "-A PREROUTING", "<raw>", random_below(3));
	add_rules(&drawing, "-A OUTPUT", "<raw>", random_below(3));
	text_add(out, "COMMIT\n*mangle\n");
	add_rules(&drawing, "-A PREROUTING", "<mangle>", random_below(3));
	add_rules(&drawing, "-A INPUT", "<where> <what> <when> <SETMARK>", random_below(2));
	text_add(out, "COMMIT\n*nat\n");
	add_rules(&drawing, "-A PREROUTING", "<DNAT>", random_below(3));
	add_rules(&drawing, "-A POSTROUTING", "<SNAT>", 1);
	text_add(out, "COMMIT\n*filter\n");
	for (int i = 0; i < 2; i++) {
		const char *name = i ? "FORWARD" : "INPUT";

		text_printf(out, ":%s %s [0:0]\n:%s_a - [0:0]\n:%s_b - [0:0]\n", name,
			    one_in(4) ? "ACCEPT" : "DROP", name, name);
		add_filter(&drawing, "-A", name);
	}
	text_add(out, "COMMIT\n");
}
