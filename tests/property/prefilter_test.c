/* Random stateful firewalls against an evaluator that tries every connection state and every
 * outcome of the unknown matches. The prefilter may drop a packet only if all of them do. */
#include "compiler/base/text.h"
#include "loader/xdpcls.h"
#include "tests/support/frames/frame_spec.h"
#include "tests/support/harness/chance.h"

#define FIREWALLS 400
#define RULES_MAX 7
#define VALUES 3 /* of the source and of the port */

enum {
	RAW,
	NAT,
	INPUT,
	FIRST_USER_CHAIN,
	CHAINS = FIRST_USER_CHAIN + 4
};
enum state {
	NEW,
	ESTABLISHED,
	RELATED,
	INVALID,
	UNTRACKED,
	STATES
};
enum kind {
	SYN,
	ACK,
	UDP,
	KINDS
};
enum deed {
	ACCEPT,
	DROP,
	REJECT,
	RETURN,
	JUMP,
	GOTO,
	LOG,
	QUEUE,
	REWRITE,
	NOTRACK,
	DNAT
};

static const char *const state_names[] = { "new", "established", "related", "invalid",
					   "untracked" };
static const char *const deed_names[] = {
	"accept",
	"drop",
	"reject",
	"return",
	"jump",
	"goto",
	"log",
	"queue",
	"tcp dport set 99",
	"notrack",
	"dnat ip to 10.0.0.1",
};
static const char *const unknowns[] = { "meta mark 1", "limit rate 1/hour", "ip saddr @seen",
					"fib daddr type local" };

struct action {
	enum deed deed;
	int chain;
};

struct model_rule {
	unsigned int sources, ports,
		states; /* a bit for each that matches, or 0 for no such match */
	const char *unknown;
	enum {
		PLAIN,
		BY_PORT,
		BY_STATE
	} map;
	struct action actions[VALUES]; /* one if plain */
};

struct firewall {
	struct model_rule rules[CHAINS][RULES_MAX];
	size_t count[CHAINS];
	bool drops, has_nat, syn_is_new, reject_as_drop;
};

/* The firewall sees it whole. XDP may see only a later fragment. */
struct packet {
	int source, port;
	enum kind kind;
	bool fragmented;
	enum state state;
};

enum outcome {
	ACCEPTED = 1,
	DROPPED = 2,
	RETURNED = 4,
	ESCAPED = 8, /* answered, changed or taken away, so it must reach the firewall */
	UNTRACKS = 16,
};

static unsigned int run_chain(const struct firewall *firewall, int chain, size_t index,
			      const struct packet *packet);

static unsigned int run_action(const struct firewall *firewall, int chain, size_t index,
			       const struct packet *packet, struct action action)
{
	unsigned int inner;

	switch (action.deed) {
	case ACCEPT:
		return ACCEPTED;
	case DROP:
		return DROPPED;
	case REJECT:
		return firewall->reject_as_drop ? DROPPED : ESCAPED;
	case RETURN:
		return RETURNED;
	case GOTO:
		return run_chain(firewall, action.chain, 0, packet);
	case JUMP:
		inner = run_chain(firewall, action.chain, 0, packet);
		if (!(inner & RETURNED))
			return inner;
		return (inner & ~RETURNED) | run_chain(firewall, chain, index + 1, packet);
	case LOG:
		return run_chain(firewall, chain, index + 1, packet);
	case NOTRACK:
		return UNTRACKS | run_chain(firewall, chain, index + 1, packet);
	case REWRITE:
		return packet->kind == UDP ? run_chain(firewall, chain, index + 1, packet) :
					     ESCAPED;
	default:
		return ESCAPED;
	}
}

static unsigned int run_chain(const struct firewall *firewall, int chain, size_t index,
			      const struct packet *packet)
{
	const struct model_rule *rule = &firewall->rules[chain][index];
	int choice;

	if (index == firewall->count[chain])
		return RETURNED;
	choice = rule->map == BY_PORT  ? packet->port :
		 rule->map == BY_STATE ? (int)packet->state :
					 0;
	if ((rule->sources && !(rule->sources >> packet->source & 1)) ||
	    (rule->ports && (packet->kind == UDP || !(rule->ports >> packet->port & 1))) ||
	    (rule->states && !(rule->states >> packet->state & 1)) || choice >= VALUES ||
	    (rule->map == BY_PORT && packet->kind == UDP))
		return run_chain(firewall, chain, index + 1, packet);
	return run_action(firewall, chain, index, packet, rule->actions[choice]) |
	       (rule->unknown ? run_chain(firewall, chain, index + 1, packet) : 0);
}

static bool is_sure_to_drop(const struct firewall *firewall, struct packet packet)
{
	const bool is_new = firewall->syn_is_new && packet.kind == SYN;
	unsigned int raw, later = 0;

	packet.state = INVALID;
	raw = run_chain(firewall, RAW, 0, &packet);
	if (raw & ESCAPED || !(raw & (ACCEPTED | RETURNED)))
		return !(raw & ESCAPED);
	for (packet.state = NEW; packet.state < STATES; packet.state++) {
		if (is_new && packet.state != NEW && !(packet.state == UNTRACKED && raw & UNTRACKS))
			continue;
		if (firewall->has_nat && (packet.state == ESTABLISHED || packet.state == RELATED))
			return false;
		later |= run_chain(firewall, NAT, 0, &packet) & ESCAPED;
		later |= run_chain(firewall, INPUT, 0, &packet);
	}
	return !(later & (ACCEPTED | ESCAPED | (firewall->drops ? 0 : RETURNED)));
}

static struct action draw_action(int chain, bool in_map)
{
	const int first = MAX(chain + 1, FIRST_USER_CHAIN);
	enum deed deed = ONE_OF(ACCEPT, ACCEPT, DROP, DROP, DROP, RETURN, RETURN, JUMP, JUMP, GOTO);

	if (chain == RAW)
		return (struct action){ ONE_OF(NOTRACK, NOTRACK, DROP, ACCEPT, RETURN, REWRITE) };
	if (chain == NAT)
		return (struct action){ ONE_OF(DNAT, DNAT, ACCEPT, RETURN) };
	if (!in_map && one_in(8))
		deed = ONE_OF(REJECT, REJECT, LOG, LOG, QUEUE, REWRITE);
	if (first == CHAINS)
		return (struct action){ deed == JUMP || deed == GOTO ? DROP : deed };
	return (struct action){ deed, first + (int)random_below(CHAINS - first) };
}

static unsigned int draw_subset(unsigned int size, unsigned int odds)
{
	return one_in(odds) ? 1 + random_below((1u << size) - 2) : 0;
}

static void draw_firewall(struct firewall *firewall)
{
	*firewall = (struct firewall){ .drops = one_in(2),
				       .syn_is_new = one_in(2),
				       .reject_as_drop = one_in(2) };
	for (int chain = 0; chain < CHAINS; chain++) {
		if (chain >= INPUT || one_in(4))
			firewall->count[chain] = 1 + random_below(chain < INPUT ? 3 : RULES_MAX);
		for (size_t i = 0; i < firewall->count[chain]; i++) {
			struct model_rule *rule = &firewall->rules[chain][i];

			rule->sources = draw_subset(VALUES, 2);
			rule->ports = draw_subset(VALUES, 2);
			if (one_in(3))
				rule->unknown = unknowns[random_below(ARRAY_SIZE(unknowns))];
			if (chain >= INPUT) {
				rule->states = draw_subset(STATES, 5);
				rule->map = one_in(6) ? ONE_OF(BY_PORT, BY_STATE) : PLAIN;
			}
			for (int value = 0; value < VALUES; value++)
				rule->actions[value] = draw_action(chain, rule->map != PLAIN);
			firewall->has_nat |= rule->actions[0].deed == DNAT;
		}
	}
}

static void print_subset(struct text *text, const char *field, unsigned int subset,
			 const char *const *names)
{
	const char *lead = "{";

	if (!subset)
		return;
	text_add(text, field);
	for (int i = 0; subset >> i; i++) {
		if (subset >> i & 1) {
			text_printf(text, "%s %s", lead, names[i]);
			lead = ",";
		}
	}
	text_add(text, " } ");
}

static void print_action(struct text *text, struct action action)
{
	text_add(text, deed_names[action.deed]);
	if (action.deed == JUMP || action.deed == GOTO)
		text_printf(text, " c%d", action.chain);
}

static void print_rule(struct text *text, const struct model_rule *rule)
{
	static const char *const sources[] = { "192.0.2.1", "192.0.2.2", "192.0.2.3" };
	static const char *const ports[] = { "1", "2", "3" };

	print_subset(text, "ip saddr ", rule->sources, sources);
	text_printf(text, "%s ", rule->unknown ?: "counter");
	print_subset(text, "tcp dport ", rule->ports, ports);
	print_subset(text, "ct state ", rule->states, state_names);
	if (rule->map == PLAIN)
		print_action(text, rule->actions[0]);
	for (int i = 0; rule->map != PLAIN && i < VALUES; i++) {
		if (!i)
			text_add(text, rule->map == BY_PORT ? "tcp dport vmap" : "ct state vmap");
		text_printf(text, "%s %s : ", i ? "," : " {",
			    (rule->map == BY_PORT ? ports : state_names)[i]);
		print_action(text, rule->actions[i]);
	}
	text_add(text, rule->map == PLAIN ? "\n" : " }\n");
}

static void print_firewall(struct text *text, const struct firewall *firewall)
{
	static const char *const hooks[] = { "filter hook prerouting priority -300",
					     "nat hook prerouting priority -100",
					     "filter hook input priority 0" };

	text_add(text, "table inet t {\nset seen { type ipv4_addr; flags dynamic; }\n");
	for (int chain = 0; chain < CHAINS; chain++) {
		text_printf(text, "chain c%d {\n", chain);
		if (chain <= INPUT)
			text_printf(text, "type %s; policy %s;\n", hooks[chain],
				    chain == INPUT && firewall->drops ? "drop" : "accept");
		for (size_t i = 0; i < firewall->count[chain]; i++)
			print_rule(text, &firewall->rules[chain][i]);
		text_add(text, "}\n");
	}
	text_add(text, "}\n");
}

struct filter {
	struct xdpcls_diag *diag;
	struct xdpcls_image *image;
	struct xdpcls_classifier *classifier;
	struct text report, printed;
};

#define AUTO_FILTER CLEANUP(filter_free)

static void filter_free(struct filter *filter)
{
	xdpcls_classifier_close(filter->classifier);
	xdpcls_image_free(filter->image);
	xdpcls_diag_free(filter->diag);
	text_free(&filter->report);
	text_free(&filter->printed);
}

static void note_warning(void *report, const char *text)
{
	text_printf(report, "%s\n", text);
}

static void filter_open(struct filter *filter, const char *rules, struct xdpcls_compile_opts opts)
{
	const struct xdpcls_classifier_opts running = { .size = sizeof(running),
							.iif = "eth0",
							.userspace = true };
	const char *printed;
	size_t length;

	opts.size = sizeof(opts);
	opts.engine = "linear";
	filter->diag = xdpcls_diag_new(note_warning, &filter->report);
	if (xdpcls_compile_bytes(&filter->image, "f", rules, strlen(rules), &opts, filter->diag) ||
	    xdpcls_classifier_open(&filter->classifier, filter->image, &running, filter->diag))
		FAIL("%s\n%s", xdpcls_diag_text(filter->diag), rules);
	printed = xdpcls_image_text(filter->image, &length);
	text_add_bytes(&filter->printed, printed, length);
}

static struct xdpcls_decision filter_judge(const struct filter *filter, const char *description)
{
	static struct built_frame frame;
	struct xdpcls_decision decision;
	struct frame_spec spec;

	CHECK(frame_spec_parse(&spec, description));
	frame_spec_build(&spec, &frame);
	CHECK_EQ(xdpcls_classify(filter->classifier, frame.bytes, frame.length, &decision,
				 filter->diag),
		 0);
	return decision;
}

struct tally {
	size_t sure, taken;
};

static void try_firewall(const struct firewall *firewall, struct tally *tally)
{
	static const char *const kinds[] = { "tcp flags=2", "tcp flags=16", "udp" };
	AUTO_FILTER struct filter filter = { 0 }, converted = { 0 };
	AUTO_TEXT struct text text = { 0 };

	print_firewall(&text, firewall);
	filter_open(&filter, text.at,
		    (struct xdpcls_compile_opts){ .prefilter = 1 + firewall->syn_is_new,
						  .reject_as_drop = firewall->reject_as_drop });
	filter_open(&converted, filter.printed.at, (struct xdpcls_compile_opts){ 0 });
	for (int i = 0; i < VALUES * VALUES * KINDS * 2; i++) {
		const struct packet packet = { i % VALUES, i / VALUES % VALUES,
					       i / (VALUES * VALUES) % KINDS,
					       i >= VALUES * VALUES * KINDS };
		const bool sure = is_sure_to_drop(firewall, packet);
		enum xdpcls_verdict verdict;
		char frame[80];

		snprintf(frame, sizeof(frame), "%s src=192.0.2.%d dport=%d%s", kinds[packet.kind],
			 packet.source + 1, packet.port + 1,
			 packet.fragmented ? " fragment=8" : "");
		verdict = filter_judge(&filter, frame).verdict;
		if (verdict != XDPCLS_ACCEPT && !sure)
			FAIL("%s is dropped by\n%s\nbut perhaps not by\n%s", frame,
			     filter.printed.at, text.at);
		CHECK_EQ(filter_judge(&converted, frame).verdict, verdict);
		tally->sure += sure && !packet.fragmented;
		tally->taken += verdict == XDPCLS_DROP && !packet.fragmented;
	}
}

TEST(a_prefilter_drops_only_what_is_sure_to_be_dropped_and_most_of_that)
{
	struct tally tally = { 0 };
	struct firewall firewall;

	for (size_t i = 0; i < rounds_of(FIREWALLS); i++) {
		draw_firewall(&firewall);
		try_firewall(&firewall, &tally);
	}
	printf("# took %zu of %zu sure drops\n", tally.taken, tally.sure);
	CHECK(tally.taken > tally.sure * 9 / 10);
}

#define INPUT_CHAIN(rules) \
	"table inet t { chain i { type filter hook input priority 0;\n" rules "\n}\n}\n"
#define SYN_22 "tcp flags=2 dport=22"

#define INGRESS_CHAIN(rules) \
	"table netdev t { chain i { type filter hook ingress priority 0;\n" rules "\n}\n}\n"
#define IP6TABLES(rules) "# Generated by ip6tables-save\n*filter\n" rules "\nCOMMIT\n"
#define SENDER "ether saddr 02:00:00:00:00:01 "

TEST(hard_cases_get_the_right_verdict)
{
	static const struct {
		const char *rules, *dropped, *passed;
	} cases[] = {
		{ INPUT_CHAIN("ct state established accept; drop"), SYN_22, "tcp flags=3" },
		{ INPUT_CHAIN("ct state established accept; drop"), "ip6 " SYN_22, "ip6 udp" },
		{ INPUT_CHAIN("tcp dport 80 accept; drop"), SYN_22, "tcp cut=4" },
		{ INPUT_CHAIN("tcp dport 80 accept; drop"), "ip6 " SYN_22, "ip6 tcp fragment=8" },
		{ INPUT_CHAIN("ip length 1500 accept; drop"), "udp", "udp fragment=0" },
		{ INPUT_CHAIN("ip saddr 192.0.2.9 drop; tcp dport 80 drop"),
		  "udp src=192.0.2.9 fragment=8", "udp fragment=8" },
		{ INPUT_CHAIN("iiftype loopback accept; ct status dnat accept; drop"), SYN_22,
		  "udp" },
		{ INPUT_CHAIN(
			  "tcp option maxseg size set 536; tcp dport 80 tcp doff 6 accept; drop"),
		  SYN_22, "tcp dport=80" },
		{ "*filter\n:INPUT DROP [0:0]\n-A INPUT -p udp --dport 9 -m recent --set -j DROP\n"
		  "-A INPUT -p tcp --dport 80 -m recent --rcheck -j ACCEPT\nCOMMIT\n",
		  SYN_22, "udp" },
		{ INPUT_CHAIN("iifname eth0.5 accept; drop"), "udp", "udp tags=1" },
		{ INPUT_CHAIN("tcp dport 22 drop; ip dscp set cs1; ip dscp cs1 accept; drop"),
		  SYN_22, "udp" },
		{ INPUT_CHAIN("tcp dport 22 drop; udp dport 9 reject; drop"), SYN_22, "udp" },
		{ INPUT_CHAIN(
			  "drop") "table ip n { chain p { type nat hook postrouting priority 100;"
				  "masquerade; }; }",
		  SYN_22, "tcp flags=16" },
		{ INPUT_CHAIN("drop") "table ip n { chain p { type nat hook prerouting priority 50;"
				      "tcp dport 22 dnat to 10.0.0.1; }; }",
		  "ip6 " SYN_22, SYN_22 },
		{ "table inet t { set knocked { type ipv4_addr; flags dynamic; };"
		  "chain i { type filter hook input priority 0; policy drop;"
		  "udp dport 9 add @knocked { ip saddr }; tcp dport 80 ip saddr @knocked accept; }; }",
		  SYN_22, "udp" },
		{ "*filter\n:INPUT DROP [0:0]\n-A INPUT -p udp --dport 9 -j SET --add-set k src\n"
		  "-A INPUT -p tcp --dport 80 -m set --match-set k src -j ACCEPT\nCOMMIT\n",
		  SYN_22, "udp" },
		/* DHCPv4 comes before every hook, and DHCPv6 does not. */
		{ INPUT_CHAIN("policy drop; tcp dport 22 accept"), "ip6 udp dport=68",
		  "udp dport=68" },
		{ INGRESS_CHAIN("ip saddr 192.0.2.1 drop"), "tcp dport=67", "udp dport=67" },
		/* Padding is no payload past the ingress hook, but is on it. */
		{ INPUT_CHAIN("udp dport 9 @th,64,32 != 0xffffffff drop"), "udp length=60",
		  "udp length=60 iplength=30" },
		{ INGRESS_CHAIN(
			  "udp dport 9 @th,64,32 0 queue") "table ip u { chain i {"
							   "type filter hook input priority 0; policy drop; }; }",
		  SYN_22, "udp length=60 iplength=30" },
		/* Tests that nft merges. */
		{ INPUT_CHAIN("policy drop; udp sport != 53 udp dport != 53 accept"),
		  "udp sport=53 dport=53", "udp sport=53" },
		{ INPUT_CHAIN("policy drop; icmp code != 1 counter icmp type != 3 accept"),
		  "icmp type=3 code=1", "icmp type=8 code=1" },
		{ INPUT_CHAIN("udp sport != 53 udp dport != 53 drop"), "udp", "udp sport=53" },
		{ INGRESS_CHAIN("ip ttl != 64 @nh,72,8 != 6 return; drop"), "tcp", "udp" },
		{ INPUT_CHAIN("udp dport 9 drop; tcp flags syn tcp window 0 drop"), "udp",
		  "tcp flags=18" },
		{ "table ip t { chain r { type filter hook prerouting priority raw;"
		  "udp dport 9 drop; tcp dport 2 notrack tcp sport 1; }; chain i {"
		  "type filter hook input priority 0; ct state untracked accept; drop; }; }",
		  "udp", SYN_22 },
		/* What kernels read differently at the ingress hook. */
		{ INGRESS_CHAIN("ip saddr 192.0.2.1 drop"), "udp tags=1", "udp tags=2" },
		{ INGRESS_CHAIN("udp dport 9 drop"), "udp tags=1 outer=0x88a8",
		  "udp tags=2 outer=0x88a8" },
		{ INGRESS_CHAIN("policy drop; ip saddr 192.0.2.9 accept"), "ethertype=0x8863",
		  "ethertype=0x8864" },
		{ INGRESS_CHAIN(SENDER "ip saddr 192.0.2.1 drop"), "udp", "udp tags=1" },
		{ INGRESS_CHAIN("ip saddr 192.0.2.1 " SENDER "drop"), "udp tags=1",
		  "udp src=192.0.2.2" },
		{ INGRESS_CHAIN("policy drop; udp dport 53 accept"), "udp fragment=0",
		  "udp fragment=8" },
		{ INGRESS_CHAIN("policy drop; ip6 saddr ::9 drop; udp dport 53 accept"),
		  "udp src=::9 fragment=8", "ip6 udp fragment=8" },
		/* ip6tables-legacy looks behind AH. */
		{ IP6TABLES(":INPUT DROP\n-A INPUT -p tcp --dport 22 -j ACCEPT"),
		  "ip6 tcp dport=23", "ip6 " SYN_22 " extension=51" },
		{ IP6TABLES("-A INPUT ! -p tcp -j DROP"), "ip6 udp",
		  "ip6 tcp extension=60 extension=51" },
		{ INPUT_CHAIN("policy drop; tcp dport 22 accept"), "ip6 " SYN_22 " extension=51",
		  SYN_22 },
		/* An older listing, in which NAT is a comment too. */
		{ INPUT_CHAIN(
			  "drop") "table ip nat { chain d {\ntcp dport 22 counter # xt_DNAT\n}\n"
				  "chain p { type nat hook prerouting priority -100; jump d; }; }",
		  "tcp dport=23", SYN_22 },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		AUTO_FILTER struct filter filter = { 0 };

		filter_open(&filter, cases[i].rules,
			    (struct xdpcls_compile_opts){ .prefilter = XDPCLS_PREFILTER_SYN });
		if (filter_judge(&filter, cases[i].dropped).verdict != XDPCLS_DROP ||
		    filter_judge(&filter, cases[i].passed).verdict != XDPCLS_ACCEPT)
			FAIL("should drop %s and pass %s:\n%s", cases[i].dropped, cases[i].passed,
			     filter.printed.at);
	}
}

TEST(rules_keep_their_number_and_line_and_losses_are_summed_up)
{
	AUTO_FILTER struct filter filter = { 0 };
	struct xdpcls_rule rule = { .size = sizeof(rule) };

	filter_open(
		&filter,
		INPUT_CHAIN("log\nudp dport 1 limit rate 1/hour drop\n"
			    "udp dport 2 limit rate 1/hour accept\ntcp dport 22 counter log drop"),
		(struct xdpcls_compile_opts){ .prefilter = XDPCLS_PREFILTER_ANY_STATE });
	CHECK_EQ(filter_judge(&filter, SYN_22).rule, 4);
	CHECK(xdpcls_image_rule(filter.image, 4, &rule) && rule.line == 5);
	CHECK(xdpcls_image_rule(filter.image, 1, &rule) && rule.line == 0);
	CHECK(!strstr(filter.printed.at, "log") && !strstr(filter.printed.at, "limit"));
	CHECK_CONTAINS(filter.report.at,
		       "f:3: warning: left to the firewall, here and on 1 more line: a rate limit");
	CHECK_CONTAINS(filter.report.at, "keeps 2 of 4 rules; it drops by 1 of them");
}

TEST(a_forward_chain_sees_a_lower_ttl)
{
	AUTO_FILTER struct filter filter = { 0 };

	filter_open(&filter,
		    "table ip t { chain f { type filter hook forward priority 0;"
		    "tcp dport 22 drop; ip ttl 64 drop; }; }",
		    (struct xdpcls_compile_opts){ .prefilter = XDPCLS_PREFILTER_ANY_STATE,
						  .chains = (const char *[]){ "f" },
						  .n_chains = 1 });
	CHECK_EQ(filter_judge(&filter, SYN_22).verdict, XDPCLS_DROP);
	CHECK_EQ(filter_judge(&filter, "udp ttl=64").verdict, XDPCLS_ACCEPT);
}

/* Chain N drops UDP to port N, and may @statement that from port N. */
static void open_many_chains(struct filter *filter, bool in_one_table, const char *statement)
{
	AUTO_TEXT struct text text = { 0 };

	for (int i = 1001; i <= 1300; i++)
		text_printf(&text,
			    "table ip t%d { chain c%d { type filter hook input priority %d;"
			    "udp sport %d %s; udp dport %d drop; }; }\n",
			    in_one_table ? 0 : i, i, i, i, statement, i);
	filter_open(filter, text.at,
		    (struct xdpcls_compile_opts){ .prefilter = XDPCLS_PREFILTER_ANY_STATE });
	CHECK(filter->printed.length < 50 * text.length);
}

TEST(many_base_chains_do_not_explode)
{
	AUTO_FILTER struct filter counting = { 0 }, queueing = { 0 }, apart = { 0 };

	open_many_chains(&counting, false, "counter");
	CHECK_EQ(filter_judge(&counting, "udp dport=1300").verdict, XDPCLS_DROP);
	open_many_chains(&queueing, true, "queue");
	CHECK_EQ(filter_judge(&queueing, "udp dport=1300").verdict, XDPCLS_DROP);
	CHECK_EQ(filter_judge(&queueing, "udp sport=1299 dport=1300").verdict, XDPCLS_ACCEPT);
	open_many_chains(&apart, false, "queue");
	CHECK_EQ(filter_judge(&apart, "udp dport=1010").verdict, XDPCLS_DROP);
	CHECK_EQ(filter_judge(&apart, "udp sport=1299 dport=1300").verdict, XDPCLS_ACCEPT);
	CHECK_CONTAINS(apart.report.at, "too many tables");
}

/* Each doubtful return asks for a copy, and one more level of nesting than is allowed. */
TEST(doubtful_jumps_do_not_explode)
{
	AUTO_FILTER struct filter filter = { 0 };
	AUTO_TEXT struct text text = { 0 };

	text_add(&text, "table ip t {\n");
	for (int chain = 0; chain <= 15; chain++) {
		text_printf(&text, "chain c%d { %s\n", chain,
			    chain ? "" : "type filter hook input priority 0;");
		for (int i = 0; i < 20; i++)
			text_printf(&text, "tcp sport %d meta mark 1 return\n", i);
		if (chain < 15)
			text_printf(&text, "tcp dport 22 jump c%d\n", chain + 1);
		text_printf(&text, "%s\n}\n", chain < 15 ? "udp dport 9 drop" : "drop");
	}
	text_add(&text, "}\n");
	filter_open(&filter, text.at,
		    (struct xdpcls_compile_opts){ .prefilter = XDPCLS_PREFILTER_ANY_STATE });
	CHECK(filter.printed.length < 5 * text.length);
	CHECK_EQ(filter_judge(&filter, SYN_22 " sport=1").verdict, XDPCLS_ACCEPT);
}
