/* Traffic that a host needs. A risk is reported only if every packet of its kind is dropped, so
 * SSH from one address is enough, and a block list raises no alarm. */
#include "compiler/analysis/analysis.h"
#include "compiler/analysis/terms.h"
#include "compiler/base/text.h"
#include "compiler/formats/read.h"
#include "compiler/lockout/neighbours.h"
#include "compiler/lockout/untracked.h"
#include "maps/conntrack.h"

/* Where ports and peers are anyone's, a few stand for all: a rule for one is no way in. */
#define HIGH_PORTS "{ 40123, 47301, 58207 }"
#define PEERS "ip saddr { 9.9.9.10, 93.184.216.34, 151.101.1.69, 198.41.0.4 } "
#define PEERS6 "ip6 saddr { 2001:503:ba3e::2:30, 2620:fe::10, 2a04:4e42::645 } "
#define TO_HOST "ip daddr != { 0.0.0.0/8, 127.0.0.0/8, 224.0.0.0/3 } meta pkttype host "
#define TO_HOST6 "ip6 daddr { 2000::/3, fc00::/7 } meta pkttype host "
#define FROM_HOST "ip saddr != { 0.0.0.0/8, 127.0.0.0/8, 224.0.0.0/3 } "
#define FROM_HOST6 "ip6 saddr { 2000::/3, fc00::/7 } "
#define ON_LINK "ip6 saddr fe80::5054:ff:fe00:0/104 ip6 hoplimit 255 "
#define IN_BOTH(ipv4, ipv6, rest) ipv4 TO_HOST rest "\n" ipv6 TO_HOST6 rest

static const struct lockout lockouts[] = {
	{ "ssh",
	  IN_BOTH(FROM_HOST, FROM_HOST6, "tcp sport " HIGH_PORTS " tcp dport 22 tcp flags == syn"),
	  "SSH to port 22 is dropped from every address",
	  "if you log in that way, accept it first: ip saddr ADDRESS tcp dport 22 accept",
	  .word = CONNTRACK_MISS },
	{ "ssh",
	  IN_BOTH(FROM_HOST, FROM_HOST6, "tcp sport " HIGH_PORTS " tcp dport 22 tcp flags == ack"),
	  "SSH connections to port 22 are dropped once they are established",
	  "begin with: ct state established accept", false, CONNTRACK_ANSWERED, true },
	{ "arp", "arp operation request",
	  "ARP is dropped, so IPv4 stops working once the neighbour caches expire", ARP_CURE },
	{ "arp", "arp operation reply",
	  "ARP replies are dropped, so this host cannot reach its IPv4 neighbours",
	  "begin with: meta protocol arp accept" },
	{ "neighbour-discovery", ON_LINK "icmpv6 type nd-neighbor-solicit",
	  "neighbour discovery is dropped, so IPv6 stops working once the neighbour caches expire",
	  DISCOVERY_CURE },
	{ "neighbour-discovery", ON_LINK "icmpv6 type nd-neighbor-advert",
	  "neighbour advertisements are dropped, so this host cannot reach its IPv6 neighbours",
	  DISCOVERY_CURE },
	{ "neighbour-discovery", ON_LINK "icmpv6 type nd-router-advert",
	  "router advertisements are dropped, so an IPv6 route that came from one will expire",
	  DISCOVERY_CURE, true },
	{ "tcp-replies",
	  IN_BOTH(PEERS, PEERS6, "tcp sport 443 tcp dport " HIGH_PORTS " tcp flags == syn | ack"),
	  "replies to this host's own TCP connections are dropped",
	  "begin with: ct state established accept", true, CONNTRACK_ANSWERED, true },
	{ "tcp-replies",
	  IN_BOTH(PEERS, PEERS6, "tcp sport 443 tcp dport " HIGH_PORTS " tcp flags == syn | ack"),
	  "replies to this host's own TCP connections are dropped, since XDP keeps no connection state",
	  "accept what opens no connection: tcp flags & (syn | ack) != syn accept", true },
	{ "dns-replies", IN_BOTH(FROM_HOST, FROM_HOST6, "udp sport 53 udp dport " HIGH_PORTS),
	  "replies to this host's own DNS queries are dropped, from every resolver",
	  "accept them: ip saddr RESOLVER udp sport 53 accept", true, CONNTRACK_ANSWERED },
	{ "dhcp", FROM_HOST "udp sport 67 udp dport 68",
	  "DHCP replies are dropped, so a leased address is lost when its lease ends",
	  "if this host is a DHCP client: udp sport 67 udp dport 68 accept", true },
	{ "path-mtu",
	  PEERS TO_HOST "icmp type destination-unreachable icmp code 4\n" PEERS6 TO_HOST6
			"icmpv6 type packet-too-big",
	  "\"packet too big\" messages are dropped, so large transfers hang on paths with a small MTU",
	  "accept icmp type destination-unreachable and icmpv6 type packet-too-big", true,
	  CONNTRACK_ICMP_ERROR },
	{ "ping-replies",
	  PEERS TO_HOST "icmp type echo-reply\n" PEERS6 TO_HOST6 "icmpv6 type echo-reply",
	  "replies to this host's pings are dropped; they are untracked, and never established",
	  PING_REPLIES_CURE, true, .needs_state = true },
	{ "fragments",
	  PEERS TO_HOST "ip protocol udp ip frag-off & 0x1fff != 0\n" PEERS6 TO_HOST6
			"meta l4proto udp frag frag-off != 0",
	  "the later fragments of large answers are dropped; they are untracked, and never established",
	  FRAGMENTS_CURE, true, .needs_state = true },
};
_Static_assert(ARRAY_SIZE(lockouts) <= LOCKOUTS_MAX, "each needs a place in the analysis");

static int read_packets(struct analysis *analysis, const char *rules, bdd *packets)
{
	struct space *space = &analysis->search.space;
	AUTO_POLICY struct policy policy = { 0 };
	AUTO_TEXT struct text text = { 0 };
	struct term_reader reader = { space, &policy };

	text_printf(
		&text,
		"table netdev t {\nchain c {\ntype filter hook ingress device eth0 priority 0\n%s\n}\n}\n",
		rules);
	if (text.failed)
		return -ENOMEM;
	TRY(policy_read(&policy, &(struct source){ "(lock-outs)", text.at, text.length },
			&(struct read_options){ "nft" }, analysis->diag));
	vec_for_each(rule, &policy.chains.at[0].rules) {
		bdd matches = BDD_ALL;

		for_each_term(term, &policy, rule)
			matches = bdd_and(&space->bdds, matches, term_packets(&reader, term));
		*packets = bdd_or(&space->bdds, *packets, matches);
	}
	return 0;
}

/* The packets from outside that some chain sees. */
static bdd judged_packets(struct space *space, const struct flow *flow)
{
	bdd judged = BDD_NONE;

	vec_for_each(step, &flow->steps)
		if (step->chain && !step->rule)
			judged = bdd_or(&space->bdds, judged, step->bound);
	if (!space_reads_interface(space))
		return judged;
	return bdd_minus(&space->bdds, judged,
			 space_equal(space, FIELD_META_IIFNAME, ifname_value("lo", 2)));
}

int lockouts_prepare(struct analysis *analysis)
{
	struct space *space = &analysis->search.space;
	const bdd judged = judged_packets(space, &analysis->flows[0]);
	const bool has_state = space_reads_conntrack(space);

	for (size_t i = 0; i < ARRAY_SIZE(lockouts); i++) {
		if (lockouts[i].needs_state && !has_state)
			continue;
		TRY(read_packets(analysis, lockouts[i].packets, &analysis->essential[i]));
		analysis->essential[i] = bdd_and(&space->bdds, analysis->essential[i], judged);
		if (lockouts[i].word && has_state)
			analysis->essential[i] = bdd_and(&space->bdds, analysis->essential[i],
							 space_conntrack(space, lockouts[i].word));
	}
	return 0;
}

/* Returns 1 if there is a risk. */
static int find_lockout(struct analysis *analysis, size_t index, struct findings *findings)
{
	struct search *search = &analysis->search;
	const struct view *view = &analysis->views[0];
	struct finding finding = { FINDING_LOCKOUT, .lockout = &lockouts[index] };
	struct question question;
	int passes;

	search_advance(search, index);
	passes = search_verdict(search, view, analysis->essential[index], false, &question);
	if (passes || !search_has_any(search, analysis->essential[index]))
		return MIN(passes, 0);
	question = (struct question){ analysis->essential[index] };
	TRY(search_example(search, &question, &findings->arena, &finding.packet));
	finding.site = site_of_step(view->flow, search_decision(search, view, &search->found).step);
	return vec_push(&findings->arena, &findings->list, finding) ?: 1;
}

int analysis_find_lockouts(struct analysis *analysis, struct findings *findings)
{
	const char *latest = "";

	analysis->search.progress.task = "looking for lock-outs";
	analysis->search.progress.total = ARRAY_SIZE(lockouts);
	for (size_t i = 0; i < ARRAY_SIZE(lockouts); i++) {
		const int found =
			strcmp(latest, lockouts[i].name) ? find_lockout(analysis, i, findings) : 0;

		if (found < 0)
			return analysis_explain(analysis, found, NULL);
		latest = found ? lockouts[i].name : latest;
	}
	return 0;
}
