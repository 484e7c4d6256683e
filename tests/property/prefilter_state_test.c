/* The prefilter with connection tracking and the host's facts. Random firewalls run in an evaluator
 * that takes one packet, in one state, through every hook, and tries both results of each unknown
 * match. The filter may drop only what all those runs drop. */
#include <netinet/in.h>

#include <linux/if_ether.h>
#include <linux/rtnetlink.h>

#include "compiler/formats/print/print.h"
#include "compiler/formats/read.h"
#include "compiler/prefilter/prefilter.h"
#include "loader/xdpcls.h"
#include "tests/support/frames/frame_spec.h"
#include "tests/support/harness/chance.h"

#define FIREWALLS 200
#define RULES_MAX 6
#define MATCHES_MAX 3
#define REJECT_LIMIT "limit name \"rejects\""

static const struct host_route routes[] = {
	{ { 0xc6336401, 0xc6336401 }, FAMILY_IPV4, RTN_LOCAL },	    /* 198.51.100.1 */
	{ { 0xc63364ff, 0xc63364ff }, FAMILY_IPV4, RTN_BROADCAST }, /* .255 */
	{ { 0xc6336407, 0xc6336407 }, FAMILY_IPV4, RTN_UNSPEC },    /* .7 */
};

static const struct host_facts router = { routes, ARRAY_SIZE(routes), (const char *[]){ "eth0" }, 1,
					  .forwards[FAMILY_IPV4] = true };

/* The same filter twice: with the reject limit never reached, and always. */
struct filter {
	struct xdpcls_diag *diag;
	struct xdpcls_image *images[2];
	struct xdpcls_classifier *classifiers[2];
	struct prefilter_summary summary; /* without its strings */
	struct text printed;
};

#define AUTO_FILTER CLEANUP(filter_free)

static void filter_free(struct filter *filter)
{
	for (size_t i = 0; i < 2; i++) {
		xdpcls_classifier_close(filter->classifiers[i]);
		xdpcls_image_free(filter->images[i]);
	}
	xdpcls_diag_free(filter->diag);
	text_free(&filter->printed);
}

static void filter_compile(struct filter *filter, size_t index, const char *rules)
{
	const struct xdpcls_compile_opts compiling = { sizeof(compiling), .engine = "linear",
						       .conntrack = true };
	const struct xdpcls_classifier_opts running = { sizeof(running), .iif = "eth0",
							.userspace = true };

	if (xdpcls_compile_bytes(&filter->images[index], "f", rules, strlen(rules), &compiling,
				 filter->diag) ||
	    xdpcls_classifier_open(&filter->classifiers[index], filter->images[index], &running,
				   filter->diag))
		FAIL("%s\n%s", xdpcls_diag_text(filter->diag), rules);
}

static void filter_open(struct filter *filter, const char *rules, const struct host_facts *host)
{
	const struct prefilter_options options = { .conntrack = true,
						   .reject_rate = 1000000,
						   .lease_ms = 5000,
						   .host = host,
						   .quiet = true };
	const struct read_options reading = { .for_prefilter = true, .conntrack = true };
	AUTO_SOURCE struct source source = { "f", strdup(rules), strlen(rules) };
	AUTO_POLICY struct policy policy = { 0 };
	AUTO_FREE char *unlimited = NULL;
	struct diag diag = { 0 };

	if (policy_read(&policy, &source, &reading, &diag) ||
	    policy_prefilter(&policy, &options, &(struct compile_options){ 0 }, &filter->summary,
			     &diag))
		FAIL("%s\n%s", diag.text, rules);
	policy_print(&policy, &filter->printed, NULL);
	filter->diag = xdpcls_diag_new(NULL, NULL);
	filter_compile(filter, 0, filter->printed.at);
	unlimited = strdup(filter->printed.at);
	for (char *at = unlimited; (at = strstr(at, REJECT_LIMIT));)
		memset(at, ' ', strlen(REJECT_LIMIT));
	filter_compile(filter, 1, unlimited);
}

enum fate {
	DROPPED = 1,
	REJECTED = 2,
	PASSED = 4,
	ANSWERED = 8,
};

/* A SYN proxy answers no segment with a wrong checksum. The frame is plain IPv4. */
static void add_tcp_checksum(struct built_frame *frame)
{
	uint8_t *ip = frame->bytes + ETH_HLEN, *checksum = ip + 20 + 16;
	const size_t length = ip[2] << 8 | ip[3];
	uint32_t sum = IPPROTO_TCP + length - 20;

	checksum[0] = checksum[1] = 0;
	for (size_t i = 12; i < length; i++)
		sum += ip[i] << (i % 2 ? 0 : 8);
	sum = ~(sum % 0xffff);
	checksum[0] = sum >> 8;
	checksum[1] = sum;
}

static enum fate filter_judge(const struct filter *filter, const char *description,
			      enum xdpcls_state state)
{
	static struct built_frame frame;
	struct xdpcls_decision decision;
	struct frame_spec spec;

	CHECK(frame_spec_parse(&spec, description));
	for (size_t i = 0; i < 2; i++) {
		frame_spec_build(&spec, &frame);
		if (!strncmp(description, "tcp", 3))
			add_tcp_checksum(&frame);
		CHECK_EQ(xdpcls_classifier_set_state(filter->classifiers[i], state, filter->diag),
			 0);
		CHECK_EQ(xdpcls_classify(filter->classifiers[i], frame.bytes, frame.length,
					 &decision, filter->diag),
			 0);
		if (decision.verdict == XDPCLS_DROP)
			return i ? REJECTED : DROPPED;
		if (decision.verdict != XDPCLS_ACCEPT)
			return ANSWERED;
	}
	return PASSED;
}

enum {
	RAW,
	MANGLE,
	NAT,
	EARLY_INPUT,
	INPUT,
	FORWARD,
	FIRST_USER_CHAIN,
	CHAINS = FIRST_USER_CHAIN + 3
};

enum match {
	ANYTHING,
	FROM_ONE,
	NOT_FROM_ONE,
	TO_TCP_1,
	TO_UDP_1,
	TO_ANY_2,
	NOT_SYN,
	TO_LOCAL,
	NOT_TO_LOCAL,
	ON_ETH0,
	ON_OTHER,
	MARKED,
	NOT_MARKED,
	MAYBE,
	/* These come after tracking. */
	IS_NEW,
	IS_INVALID,
	IS_KNOWN,
	IS_NOT_NEW,
	IS_UNTRACKED,
	CT_MARKED,
	WAS_DNATED,
	MATCHES,
};

static const char *const match_texts[] = {
	"counter",
	"ip saddr 192.0.2.1",
	"ip saddr != 192.0.2.1",
	"tcp dport 1",
	"udp dport 1",
	"th dport 2",
	"tcp flags & (syn | ack) != syn",
	"fib daddr type local",
	"fib daddr type != local",
	"iifname eth0",
	"iifname docker0",
	"meta mark & 1 == 1",
	"meta mark & 1 != 1",
	"limit rate 1/hour",
	"ct state new",
	"ct state invalid",
	"ct state established,related",
	"ct state != new",
	"ct state untracked",
	"ct mark 1",
	"ct status dnat",
};

enum deed {
	ACCEPT,
	DROP,
	REJECT,
	RETURN,
	JUMP,
	GOTO,
	QUEUE,
	MARK,
	UNMARK,
	SAVE_MARK,
	RESTORE_MARK,
	NOTRACK,
	DNAT,
};

static const char *const deed_texts[] = {
	"accept",
	"drop",
	"reject",
	"return",
	"jump",
	"goto",
	"queue",
	"meta mark set 1",
	"meta mark set 0",
	"ct mark set meta mark",
	"meta mark set ct mark",
	"notrack",
	"dnat to 10.0.0.1-10.0.0.9", /* offload_test.c has those with one target */
};

struct model_rule {
	enum match matches[MATCHES_MAX];
	enum deed deed;
	int chain;
};

struct firewall {
	struct model_rule rules[CHAINS][RULES_MAX];
	size_t count[CHAINS];
	bool drops[CHAINS];
	bool has_nat, has_ftp_helper;
};

enum kind {
	SYN,
	ACK,
	SYN_ACK,
	UDP,
	KINDS
};

struct packet {
	enum kind kind;
	int source, port;
	bool is_local;
	enum ct_state state; /* what tracking will say */
	bool is_known;	     /* it has an entry, which may have NAT and a mark */
	bool mark, ct_mark;
};

/* Where a packet is: the chain that it runs, and above that its callers. */
struct position {
	int chain;
	size_t rule;
	const struct position *caller;
	int base;
};

static bool has_entry(const struct packet *packet)
{
	return packet->state != CT_INVALID && packet->state != CT_UNTRACKED;
}

static bool holds(enum match match, const struct packet *packet)
{
	const bool truths[MATCHES] = {
		[ANYTHING] = true,
		[FROM_ONE] = packet->source == 1,
		[NOT_FROM_ONE] = packet->source != 1,
		[TO_TCP_1] = packet->kind != UDP && packet->port == 1,
		[TO_UDP_1] = packet->kind == UDP && packet->port == 1,
		[TO_ANY_2] = packet->port == 2,
		[NOT_SYN] = packet->kind == ACK || packet->kind == SYN_ACK,
		[TO_LOCAL] = packet->is_local,
		[NOT_TO_LOCAL] = !packet->is_local,
		[ON_ETH0] = true,
		[MARKED] = packet->mark,
		[NOT_MARKED] = !packet->mark,
		[MAYBE] = true,
		[IS_NEW] = packet->state == CT_NEW,
		[IS_INVALID] = packet->state == CT_INVALID,
		[IS_KNOWN] = packet->state == CT_ESTABLISHED || packet->state == CT_RELATED,
		[IS_NOT_NEW] = packet->state != CT_NEW,
		[IS_UNTRACKED] = packet->state == CT_UNTRACKED,
		[CT_MARKED] = has_entry(packet) && packet->ct_mark,
	};

	return truths[match];
}

static unsigned int run_rules(const struct firewall *firewall, struct position at,
			      struct packet packet);

/* Returns an enum fate for each that the packet may have after base chain @base has accepted it. */
static unsigned int run_after(const struct firewall *firewall, int base, struct packet packet)
{
	int next = base + 1;

	if (base == INPUT || base == FORWARD)
		return PASSED;
	if (next == NAT && has_entry(&packet) && firewall->has_nat &&
	    (packet.is_known || packet.state == CT_RELATED))
		return PASSED;
	if (next == NAT && (!has_entry(&packet) || packet.is_known))
		next++;
	if (next == EARLY_INPUT && !packet.is_local)
		next = FORWARD;
	return run_rules(firewall, (struct position){ next, .base = next }, packet);
}

static unsigned int run_return(const struct firewall *firewall, struct position at,
			       struct packet packet)
{
	if (at.caller)
		return run_rules(firewall, *at.caller, packet);
	return firewall->drops[at.base] ? DROPPED : run_after(firewall, at.base, packet);
}

/* @at is the rule after @rule. */
static unsigned int run_deed(const struct firewall *firewall, const struct model_rule *rule,
			     struct position at, struct packet packet)
{
	switch (rule->deed) {
	case ACCEPT:
		return run_after(firewall, at.base, packet);
	case DROP:
		return DROPPED;
	case REJECT:
		return REJECTED;
	case RETURN:
		return run_return(firewall, at, packet);
	case JUMP:
		return run_rules(firewall, (struct position){ rule->chain, 0, &at, at.base },
				 packet);
	case GOTO:
		return run_rules(firewall, (struct position){ rule->chain, 0, at.caller, at.base },
				 packet);
	case QUEUE:
	case DNAT:
		return PASSED;
	case MARK:
	case UNMARK:
		packet.mark = rule->deed == MARK;
		break;
	case SAVE_MARK:
		packet.ct_mark = packet.mark;
		break;
	case RESTORE_MARK:
		packet.mark = has_entry(&packet) ? packet.ct_mark : packet.mark;
		break;
	case NOTRACK:
		packet.state = CT_UNTRACKED;
		break;
	}
	return run_rules(firewall, at, packet);
}

static unsigned int run_rules(const struct firewall *firewall, struct position at,
			      struct packet packet)
{
	const struct model_rule *rule;
	bool applies = true, may_fail = false;

	if (at.rule == firewall->count[at.chain])
		return run_return(firewall, at, packet);
	rule = &firewall->rules[at.chain][at.rule++];
	for (size_t i = 0; i < MATCHES_MAX; i++) {
		applies &= holds(rule->matches[i], &packet);
		may_fail |= rule->matches[i] == MAYBE;
	}
	return (applies ? run_deed(firewall, rule, at, packet) : 0) |
	       (!applies || may_fail ? run_rules(firewall, at, packet) : 0);
}

/* The fates of @packet in those of the @states that it may be in. */
static unsigned int fates_of(const struct firewall *firewall, struct packet packet,
			     unsigned int states)
{
	unsigned int fates = 0;

	for (packet.state = CT_INVALID; packet.state <= CT_NEW; packet.state <<= 1) {
		const bool may_be_marked = packet.is_known || packet.state == CT_RELATED;

		for (int marked = 0; states & packet.state && marked <= may_be_marked; marked++) {
			packet.ct_mark = marked;
			fates |= run_rules(firewall, (struct position){ RAW }, packet);
		}
	}
	return fates;
}

static unsigned int states_after(const struct firewall *firewall, const struct packet *packet,
				 enum xdpcls_state lookup)
{
	if (lookup == XDPCLS_STATE_ESTABLISHED)
		return CT_ESTABLISHED | CT_INVALID;
	if (lookup == XDPCLS_STATE_MISS && packet->kind == SYN_ACK)
		return CT_INVALID;
	return CT_NEW | CT_INVALID |
	       (firewall->has_ftp_helper && packet->kind != UDP ? CT_RELATED : 0);
}

static struct model_rule draw_rule(int chain)
{
	const int first = MAX(chain + 1, FIRST_USER_CHAIN);
	struct model_rule rule = { .deed = ONE_OF(ACCEPT, ACCEPT, DROP, DROP, DROP, REJECT, RETURN,
						  JUMP, JUMP, GOTO, MARK) };

	for (size_t i = 0, count = ONE_OF(0, 1, 1, 1, 2, 2, 2, 3); i < count; i++)
		rule.matches[i] = random_below(chain == RAW ? IS_NEW : MATCHES);
	/* nftables refuses a rule that names two protocols. */
	for (size_t i = 0; i < MATCHES_MAX; i++)
		for (size_t j = 0; j < MATCHES_MAX && rule.matches[i] == TO_UDP_1; j++)
			if (rule.matches[j] == TO_TCP_1 || rule.matches[j] == NOT_SYN)
				rule.matches[j] = ANYTHING;
	if (one_in(12))
		rule.deed = ONE_OF(QUEUE, UNMARK, SAVE_MARK, RESTORE_MARK);
	if (chain == RAW)
		rule.deed = ONE_OF(NOTRACK, NOTRACK, DROP, ACCEPT, MARK);
	if (chain == MANGLE)
		rule.deed = ONE_OF(MARK, SAVE_MARK, RESTORE_MARK, DROP, ACCEPT);
	if (chain == NAT)
		rule.deed = ONE_OF(DNAT, DNAT, ACCEPT, MARK);
	if (first == CHAINS && (rule.deed == JUMP || rule.deed == GOTO))
		rule.deed = DROP;
	rule.chain = first == CHAINS ? 0 : first + (int)random_below(CHAINS - first);
	return rule;
}

static void draw_firewall(struct firewall *firewall)
{
	*firewall = (struct firewall){ .has_ftp_helper = one_in(5) };
	for (int chain = 0; chain < CHAINS; chain++) {
		if (chain >= INPUT || one_in(2))
			firewall->count[chain] = 1 + random_below(chain < INPUT ? 3 : RULES_MAX);
		firewall->drops[chain] = (chain == INPUT || chain == FORWARD) && !one_in(3);
		for (size_t i = 0; i < firewall->count[chain]; i++) {
			firewall->rules[chain][i] = draw_rule(chain);
			firewall->has_nat |= firewall->rules[chain][i].deed == DNAT;
		}
		if (firewall->drops[chain] && !one_in(4))
			firewall->rules[chain][0] = (struct model_rule){ { IS_KNOWN }, ACCEPT };
	}
}

static void print_firewall(struct text *text, const struct firewall *firewall)
{
	static const char *const hooks[] = {
		"filter hook prerouting priority -300", "filter hook prerouting priority -150",
		"nat hook prerouting priority -100",	"filter hook input priority -1",
		"filter hook input priority 0",		"filter hook forward priority 0",
	};

	text_add(text, "table ip t {\n");
	if (firewall->has_ftp_helper)
		text_add(
			text,
			"ct helper h { type \"ftp\" protocol tcp; }\nchain o {\n"
			"type filter hook output priority 0; tcp dport 21 ct helper set \"h\"\n}\n");
	for (int chain = 0; chain < CHAINS; chain++) {
		text_printf(text, "chain c%d {\n", chain);
		if (chain < FIRST_USER_CHAIN)
			text_printf(text, "type %s; policy %s;\n", hooks[chain],
				    firewall->drops[chain] ? "drop" : "accept");
		for (size_t i = 0; i < firewall->count[chain]; i++) {
			const struct model_rule *rule = &firewall->rules[chain][i];

			for (size_t j = 0; j < MATCHES_MAX; j++)
				text_printf(text, "%s ",
					    rule->matches[j] ? match_texts[rule->matches[j]] : "");
			text_add(text, deed_texts[rule->deed]);
			if (rule->deed == JUMP || rule->deed == GOTO)
				text_printf(text, " c%d", rule->chain);
			text_add(text, "\n");
		}
		text_add(text, "}\n");
	}
	text_add(text, "}\n");
}

struct tally {
	size_t sure, taken;	/* of the packets with no entry */
	size_t silent, limited; /* of those, the ones that are merely dropped, but use the limit */
};

static void try_packet(const struct firewall *firewall, const struct filter *filter,
		       const char *rules, struct packet packet, enum xdpcls_state lookup,
		       struct tally *tally)
{
	static const char *const kinds[] = { "tcp flags=2", "tcp flags=16", "tcp flags=18", "udp" };
	const unsigned int states = states_after(firewall, &packet, lookup);
	const unsigned int likely = states == CT_INVALID ? states : states & ~CT_INVALID;
	unsigned int fates;
	enum fate fate;
	char frame[80];

	packet.is_known = lookup != XDPCLS_STATE_MISS;
	fates = fates_of(firewall, packet, states);
	snprintf(frame, sizeof(frame), "%s src=192.0.2.%d dst=198.51.100.%d dport=%d",
		 kinds[packet.kind], packet.source, packet.is_local ? 1 : 2, packet.port);
	fate = filter_judge(filter, frame, lookup);
	if (fate != PASSED &&
	    (fates & PASSED || (fate == DROPPED && fates_of(firewall, packet, likely) & REJECTED)))
		FAIL("%s, in state %d, has fate %d in\n%s\nbut fates %#x in\n%s", frame, lookup,
		     fate, filter->printed.at, fates, rules);
	if (packet.is_known)
		return;
	tally->sure += !(fates & PASSED);
	tally->taken += fate != PASSED;
	tally->silent += fates == DROPPED;
	tally->limited += fates == DROPPED && fate == REJECTED;
}

TEST(a_packet_is_dropped_only_if_every_possible_state_drops_it)
{
	static const enum xdpcls_state lookups[] = { XDPCLS_STATE_MISS, XDPCLS_STATE_UNREPLIED,
						     XDPCLS_STATE_ESTABLISHED };
	struct tally tally = { 0 };

	for (size_t round = 0; round < rounds_of(FIREWALLS); round++) {
		AUTO_FILTER struct filter filter = { 0 };
		AUTO_TEXT struct text text = { 0 };
		struct firewall firewall;

		draw_firewall(&firewall);
		print_firewall(&text, &firewall);
		filter_open(&filter, text.at, &router);
		for (int i = 0; i < KINDS * 2 * 3 * 2; i++) {
			const struct packet packet = { i % KINDS, 1 + i / KINDS % 2,
						       1 + i / (KINDS * 2) % 3,
						       i >= KINDS * 2 * 3 };

			for (size_t j = 0; j < ARRAY_SIZE(lookups); j++)
				try_packet(&firewall, &filter, text.at, packet, lookups[j], &tally);
		}
	}
	printf("# took %zu of %zu sure drops; %zu of %zu silent ones use the reject limit\n",
	       tally.taken, tally.sure, tally.limited, tally.silent);
	CHECK(tally.taken > tally.sure * 95 / 100);
	CHECK(tally.limited <= tally.silent / 100);
}

#define CHAIN(table, hook, rules) \
	"table " table " { chain c { type filter hook " hook ";\n" rules "\n}\n}\n"
#define STATEFUL(rules)                                  \
	CHAIN("inet t", "input priority 0; policy drop", \
	      "ct state established,related accept;" rules)
#define ROUTING CHAIN("inet f", "forward priority 0; policy drop", "")
#define RAW_CHAIN(rules) CHAIN("inet r", "prerouting priority raw", rules)
#define IPTABLES(raw, input)                                  \
	"*raw\n" raw "\nCOMMIT\n*filter\n:INPUT DROP [0:0]\n" \
	"-A INPUT -m conntrack --ctstate RELATED,ESTABLISHED -j ACCEPT\n" input "\nCOMMIT\n"
#define HELPER(name) IPTABLES("-A PREROUTING -p udp --dport 1 -j CT --helper " name, "")
#define BANS(elements, rules)                                                                    \
	"table inet t { set s { type ipv4_addr; flags timeout; elements = { " elements " }; }\n" \
	"chain c { type filter hook input priority 0;" rules "; }; }"
#define KNOCK(rules)                                                  \
	"table inet t { set a { type ipv4_addr; flags dynamic; }\n"   \
	"set b { type ipv4_addr; flags dynamic; }\n"                  \
	"map m { type ipv4_addr : mark; flags dynamic; }\n"           \
	"chain second { add @b { ip saddr }; drop; }\n"               \
	"chain c { type filter hook input priority 0; policy drop;\n" \
	"meta l4proto udp add @a { ip saddr } drop;" rules "; }; }"
#define PROXY                                           \
	RAW_CHAIN("tcp dport 80 tcp flags syn notrack") \
	STATEFUL("tcp dport 80 ct state invalid,untracked synproxy mss 1460 wscale 7")
#define HERE " dst=198.51.100.1"
#define BEYOND " dst=198.51.100.2"

struct example {
	const char *rules, *frame;
	enum fate fate;
};

static void check_examples(const struct example *examples, size_t count,
			   const struct host_facts *host)
{
	for (const struct example *example = examples; example < examples + count; example++) {
		AUTO_FILTER struct filter filter = { 0 };
		enum fate fate;

		filter_open(&filter, example->rules, host);
		fate = filter_judge(&filter, example->frame, XDPCLS_STATE_MISS);
		if (fate != example->fate)
			FAIL("%s has fate %d, not %d, in\n%s\nof\n%s", example->frame, fate,
			     example->fate, filter.printed.at, example->rules);
	}
}

TEST(packets_with_no_entry_get_the_right_fate)
{
	static const struct example examples[] = {
		/* One chain drops it if it is new, and another if it is invalid. */
		{ CHAIN("ip m", "prerouting priority mangle", "ct state invalid drop")
			  CHAIN("inet t", "input priority 0", "tcp flags != syn ct state new drop"),
		  "tcp flags=16" HERE, DROPPED },
		{ CHAIN("inet t", "input priority 0", "ct state new drop"), "tcp flags=16" HERE,
		  PASSED },
		{ STATEFUL("ct state invalid drop; reject"), "udp" HERE, REJECTED },
		{ STATEFUL("ct state invalid drop; reject"), "tcp flags=18" HERE, DROPPED },
		{ STATEFUL("reject with tcp reset; udp dport 53 accept"), "udp dport=53" HERE,
		  PASSED },
		{ STATEFUL(""), "icmp" HERE, PASSED },
		{ STATEFUL(""), "udp fragment=0" HERE, PASSED },
		{ STATEFUL(""), "udp fragment=8" HERE, PASSED },
		{ HELPER("ftp"), "tcp flags=2" HERE, PASSED },
		{ HELPER("ftp"), "udp" HERE, DROPPED },
		{ HELPER("amanda"), "tcp flags=2" HERE, PASSED },
		{ HELPER("tftp"), "udp" HERE, PASSED },
		{ HELPER("tftp"), "tcp flags=2" HERE, DROPPED },
		{ HELPER("sip"), "tcp flags=2" HERE, PASSED },
		{ HELPER("netbios-ns"), "udp sport=137" HERE, PASSED },
		{ HELPER("netbios-ns"), "udp sport=53" HERE, DROPPED },
		{ RAW_CHAIN("udp dport 5 ct zone set 1") STATEFUL(""), "udp dport=5" HERE, PASSED },
		{ RAW_CHAIN("udp dport 5 ct zone set 1") STATEFUL(""), "udp dport=6" HERE,
		  DROPPED },
		/* After a template, notrack does nothing. */
		{ IPTABLES("-A PREROUTING -p tcp -j CT --helper ftp\n-A PREROUTING -j CT --notrack",
			   ""),
		  "tcp flags=2" HERE, PASSED },
		{ IPTABLES("", "-A INPUT -m policy --dir in --pol ipsec -j ACCEPT"), "udp" HERE,
		  DROPPED },
		{ IPTABLES("", "-A INPUT -m addrtype --dst-type BROADCAST -j ACCEPT"), "udp" HERE,
		  DROPPED },
		{ STATEFUL("fib saddr type local accept"), "udp src=198.51.100.1" HERE, PASSED },
		{ STATEFUL("fib saddr type local accept"), "udp" HERE, DROPPED },
		/* A knock may also admit by ending a drop. */
		{ IPTABLES("", "-A INPUT -p udp --dport 9 -m recent --set -j DROP\n"
			       "-A INPUT -m recent ! --rcheck -j DROP\n-A INPUT -p tcp -j ACCEPT"),
		  "udp" HERE, PASSED },
		/* Its first stage need only lead to the next, or to a mark. */
		{ KNOCK("ip saddr @a add @b { ip saddr } drop; ip saddr @b accept"), "udp" HERE,
		  PASSED },
		{ KNOCK("ip saddr @a jump second; ip saddr @b accept"), "udp" HERE, PASSED },
		{ KNOCK("ip saddr @a meta mark set 1 log; meta mark 1 accept"), "udp" HERE,
		  PASSED },
		{ KNOCK("tcp dport 22 meta mark set ip saddr map @m counter; meta mark 1 accept;"
			"meta l4proto icmp add @m { ip saddr : 1 }"),
		  "icmp" HERE, PASSED },
		{ KNOCK("ip saddr @a update @a { ip saddr } drop"), "udp" HERE, DROPPED },
		{ IPTABLES("-A PREROUTING -j TEE --gateway 198.51.100.2", ""), "udp" HERE, PASSED },
		{ STATEFUL("iiftype ppp accept"), "udp" HERE, DROPPED },
		/* Chains of one priority run in either order. */
		{ STATEFUL("meta mark 1 accept")
			  CHAIN("ip m", "input priority 0", "meta mark set 1"),
		  "udp" HERE, PASSED },
		{ STATEFUL("") CHAIN("ip q", "input priority 0", "queue"), "udp" HERE, PASSED },
		{ STATEFUL("") CHAIN("ip q", "input priority 1", "queue"), "udp" HERE, DROPPED },
		{ STATEFUL(""), "udp" BEYOND, PASSED },
		{ ROUTING, "udp" BEYOND, DROPPED },
		{ ROUTING, "udp" HERE, PASSED },
		{ ROUTING, "udp ttl=1" BEYOND, PASSED },
		{ ROUTING, "ip6 udp", PASSED },
		{ ROUTING STATEFUL(""), "udp dst=198.51.100.255", PASSED },
		{ ROUTING STATEFUL(""), "udp dst=198.51.100.7", PASSED },
		{ ROUTING STATEFUL(""), "udp dst=224.0.0.251", PASSED },
		{ BANS("192.0.2.1 timeout 1h expires 6s", "ip saddr @s drop"), "udp" HERE,
		  DROPPED },
		{ BANS("192.0.2.1 timeout 1h expires 4s", "ip saddr @s drop"), "udp" HERE, PASSED },
		{ BANS("192.0.2.1 timeout 1h expires 4s", "ip saddr != @s drop"), "udp" HERE,
		  PASSED },
		{ BANS("192.0.2.9", "ip saddr != @s drop"), "udp" HERE, DROPPED },
		{ BANS("192.0.2.1", "ip saddr @s drop; update @s { ip saddr timeout 1s }"),
		  "udp" HERE, PASSED },
		{ PROXY, "tcp flags=2 dport=80" HERE, ANSWERED },
		{ PROXY, "tcp flags=2 dport=81" HERE, DROPPED },
		{ RAW_CHAIN("limit rate over 9/second drop") PROXY, "tcp flags=2 dport=80" HERE,
		  PASSED },
	};

	check_examples(examples, ARRAY_SIZE(examples), &router);
}

#define PUBLISH(target)                                                                        \
	"table ip n { chain c { type nat hook prerouting priority dstnat; udp dport 8 " target \
	"; }; }\n"
#define TO_CONTAINER PUBLISH("dnat to 10.0.0.1:80") STATEFUL("")
#define FORWARD(rules) CHAIN("inet f", "forward priority 0", rules)
#define PUBLISHED "udp dport=8" HERE

TEST(later_chains_see_the_target_of_a_dnat)
{
	static const struct example examples[] = {
		{ TO_CONTAINER FORWARD("ip daddr 10.0.0.0/8 udp dport 80 drop"), PUBLISHED,
		  DROPPED },
		{ TO_CONTAINER FORWARD("udp dport 8 drop"), PUBLISHED, PASSED },
		{ TO_CONTAINER FORWARD("tcp dport 80 drop"), PUBLISHED, PASSED },
		{ TO_CONTAINER FORWARD("ip daddr != 10.0.0.1 drop"), PUBLISHED, PASSED },
		{ TO_CONTAINER FORWARD("@th,16,16 8 drop"), PUBLISHED, PASSED },
		{ TO_CONTAINER FORWARD("ct status dnat accept; drop"), PUBLISHED, PASSED },
		{ TO_CONTAINER FORWARD("ip saddr 192.0.2.1 drop"), PUBLISHED, DROPPED },
		{ TO_CONTAINER CHAIN("ip p", "prerouting priority 0", "fib daddr type local drop"),
		  PUBLISHED, PASSED },
		/* This chain may run before NAT. */
		{ TO_CONTAINER CHAIN("ip p", "prerouting priority dstnat", "udp dport 80 drop"),
		  PUBLISHED, PASSED },
		/* An invalid packet skips NAT, and the input chain accepts it. */
		{ PUBLISH("dnat to 10.0.0.1") ROUTING, PUBLISHED, PASSED },
		{ PUBLISH("dnat to 10.0.0.1") STATEFUL("") FORWARD("udp dport 8 drop"), PUBLISHED,
		  DROPPED },
		{ PUBLISH("dnat to 10.0.0.1:80-90") STATEFUL("") ROUTING, PUBLISHED, PASSED },
		{ PUBLISH("dnat to 198.51.100.255") STATEFUL("") ROUTING, PUBLISHED, PASSED },
		{ PUBLISH("dnat to 198.51.100.1:53") STATEFUL("udp dport 53 accept") ROUTING,
		  PUBLISHED, PASSED },
		{ PUBLISH("redirect to :53") STATEFUL("udp dport 53 accept"), PUBLISHED, PASSED },
		{ PUBLISH("redirect to :54") STATEFUL("udp dport 53 accept"), PUBLISHED, DROPPED },
	};

	check_examples(examples, ARRAY_SIZE(examples), &router);
}

TEST(in_doubt_about_the_host_a_packet_passes)
{
	static const struct example examples[] = {
		{ STATEFUL(""), "udp dport=4500" HERE, PASSED },
		{ STATEFUL(""), "udp tags=1" HERE, PASSED },
		{ STATEFUL("meta mark 1 accept"), "udp" HERE, PASSED },
		{ CHAIN("ip t", "input priority 99; policy drop", ""), "udp" HERE, PASSED },
		{ STATEFUL(""), "udp" HERE, DROPPED },
	};
	static const struct example helped = { STATEFUL(""), "udp" HERE, PASSED };
	static const struct example shared = { ROUTING, "udp" BEYOND, PASSED };
	struct host_facts host = router;

	host.has_ipsec = host.has_vlans = host.has_tc_ingress = host.has_ipvs = true;
	check_examples(examples, ARRAY_SIZE(examples), &host);
	host.has_automatic_helpers = true;
	check_examples(&helped, 1, &host);
	host.shares_link = true;
	check_examples(&shared, 1, &host);
}

TEST(a_firewall_that_ignores_the_state_needs_no_lookup)
{
	AUTO_FILTER struct filter filter = { 0 };

	filter_open(&filter,
		    BANS("192.0.2.1 timeout 1h expires 9s", "ip saddr @s drop; tcp dport 1 reject"),
		    &router);
	CHECK(!strstr(filter.printed.at, "ct ") && !filter.summary.looks_up);
	CHECK_EQ(filter.summary.n_drops, 1);
	CHECK_EQ(filter.summary.n_rejects, 1);
	CHECK_EQ(filter.summary.first_expiry_ms, 9000);
}

/* Some rules apply to new packets and some to all, so new and invalid ones part at each. */
TEST(the_copy_of_a_long_firewall_stays_small_and_whole)
{
	AUTO_FILTER struct filter filter = { 0 };
	AUTO_TEXT struct text text = { 0 };
	size_t n_lines = 0;

	text_add(&text, "table ip t { chain c { type filter hook input priority 0; policy drop;\n"
			"ct state established accept\n");
	for (int port = 1000; port < 2000; port++)
		text_printf(&text, "udp dport %d %s\n", port,
			    port % 2 ? "ct state new drop" : "accept");
	text_add(&text, "}\n}\n");
	filter_open(&filter, text.at, &router);
	for (const char *at = filter.printed.at; *at; at++)
		n_lines += *at == '\n';
	CHECK(n_lines < 2000);
	CHECK_EQ(filter_judge(&filter, "udp dport=1998" HERE, XDPCLS_STATE_MISS), PASSED);
	CHECK_EQ(filter_judge(&filter, "udp dport=1999" HERE, XDPCLS_STATE_MISS), DROPPED);
}
