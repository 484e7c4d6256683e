/* Random stateful firewalls in real netfilter, under "xdpcls offload", with random connections and
 * forged packets. XDP may drop no packet that the firewall accepts. A failing firewall is cut down
 * to the fewest rules before it prints. */
#include "tests/support/generate/random_firewall.h"
#include "tests/support/harness/quick.h"
#include "tests/support/netns/firewall_trial.h"
#include "tests/support/netns/iptables_rig.h"

#define STEPS 1500
#define RULES_PATH "/run/rules.nft"

struct round {
	struct text rules;
	struct text earlier; /* rules that left their connections behind, or none */
	struct text beside;  /* nftables rules that run beside those of iptables, or none */
	enum firewall_kind kind;
	bool ipv6; /* for iptables */
	uint64_t seed;
};

struct outcome {
	struct comparison comparison;
	size_t worked; /* conversations */
	bool forwards;
};

static struct round *rounds;

static void draw_rules(const struct round *round, struct text *rules)
{
	if (round->kind == NFTABLES)
		random_nft_firewall(rules);
	else
		random_iptables_firewall(rules, round->ipv6);
}

static void load(const struct round *round, const char *rules)
{
	file_save(RULES_PATH, rules);
	if (round->kind == NFTABLES ?
		    !shell_run("exec nft 'flush ruleset; include \"" RULES_PATH "\"'") :
		    !shell_run(
			    "printf 'create clients4 hash:ip\\nadd clients4 11.1.0.3\\n"
			    "create clients6 hash:net family inet6\\nadd clients6 2a00:3::/32\\n' |"
			    " ipset restore -exist && exec ip%stables-%s-restore " RULES_PATH,
			    round->ipv6 ? "6" : "",
			    round->kind == IPTABLES_LEGACY ? "legacy" : "nft"))
		FAIL("%s\nnetfilter refuses these rules", rules);
}

/* Few ports, so that connections meet the entries of earlier ones. */
static struct endpoint draw_end(struct testbed *bed, enum node node, bool ipv6, bool is_server)
{
	const bool is_named = testbed_below(bed, 8) < (is_server ? 7 : 1);

	return (struct endpoint){
		testbed_address(bed, node, ipv6),
		is_named ? firewall_ports[testbed_below(bed, ARRAY_SIZE(firewall_ports))] :
			   20000 + testbed_below(bed, 3),
	};
}

/* Returns whether a conversation worked. */
static bool take_step(struct testbed *bed, const struct round *round)
{
	static const char *const unusual[2][5] = {
		{ "11.0.0.255", "255.255.255.255", "224.0.0.1", "10.9.0.1", "11.7.0.1" },
		{ HOST_LINK_LOCAL, "ff02::1", "fd09::", "fd09::1", "2a00:7::1" },
	};
	const bool ipv6 = round->kind == NFTABLES ? testbed_below(bed, 2) : round->ipv6;
	const enum node inner = testbed_below(bed, 3) ? HOST : CONTAINER;
	const bool is_inward = testbed_below(bed, 2);
	const enum node caller = is_inward ? CLIENT : inner;
	struct conversation talk = { .caller = caller };
	const uint32_t step = testbed_below(bed, 10);

	talk.from = draw_end(bed, caller, ipv6, false);
	talk.to = draw_end(bed, is_inward ? inner : CLIENT, ipv6, true);
	if (step < 3) {
		traffic_disturb(bed);
		return false;
	}
	if (step == 3 && is_inward)
		talk.to.address =
			address_of(unusual[ipv6][testbed_below(bed, ARRAY_SIZE(*unusual))]);
	if (step < 7) {
		const struct ip_packet packet = { talk.from, talk.to };
		const struct ip_packet answer = { talk.to, talk.from };

		traffic_send_stray(bed, caller == CONTAINER ? CONTAINER : CLIENT,
				   caller == HOST ? answer : packet);
		return false;
	}
	talk.kind = testbed_below(bed, TALK_KINDS);
	talk.ending = testbed_below(bed, ENDINGS);
	if (talk.kind >= TALK_ACTIVE_FTP)
		talk.to.port = FTP_PORT;
	/* Nobody has this address, so the call stays unanswered until a forged packet comes. */
	if (!is_inward && !testbed_below(bed, 5))
		talk.to.address.s6_addr[15] = 99;
	return conversation_run(bed, &talk);
}

static void play(size_t index, void *result)
{
	const struct round *round = &rounds[index];
	AUTO_FREE struct testbed *bed = testbed_new(round->seed);
	struct outcome *outcome = result;

	for (size_t i = 0; i < ARRAY_SIZE(firewall_clients); i++)
		testbed_add_address(bed, CLIENT, address_of(firewall_clients[i]));
	for (size_t i = 0; i < ARRAY_SIZE(firewall_hosts); i++)
		testbed_add_address(bed, HOST, address_of(firewall_hosts[i]));
	testbed_connect(bed, FIREWALL_OUTSIDE, FIREWALL_INSIDE);
	outcome->forwards = testbed_below(bed, 3);
	if (outcome->forwards)
		testbed_forward();
	for (size_t i = 0; i < ARRAY_SIZE(firewall_ports); i++)
		testbed_listen(bed, firewall_ports[i]);
	if (round->earlier.length) {
		load(round, round->earlier.at);
		for (int i = 0; i < STEPS / 10; i++)
			take_step(bed, round);
	}
	load(round, round->rules.at);
	if (round->beside.length) {
		file_save(RULES_PATH, round->beside.at);
		CHECK(shell_run("exec nft -f " RULES_PATH));
	}
	if (!testbed_below(bed, 4))
		file_save("/proc/sys/net/netfilter/nf_conntrack_tcp_loose", "0");
	testbed_offload(bed);
	testbed_start_comparing(bed);
	traffic_send_link_setup(bed);
	for (uint64_t i = 0; i < STEPS && !bed->comparison.lost; i++) {
		/* So a step stays the same when a rule is left out. */
		const uint64_t seed = (round->seed + i) * 0x9e3779b97f4a7c15 >> 16;

		memcpy(bed->random, &seed, sizeof(bed->random));
		outcome->worked += take_step(bed, round);
	}
	outcome->comparison = bed->comparison;
}

/* Leaves out each rule of the first round's @rules in turn, for good if a packet is still lost. */
static void shrink(char *rules, struct outcome *outcome)
{
	for (char *line = rules; line && *line && !is_guest();) {
		const size_t length = strcspn(line, "\n") + 1;
		AUTO_FREE char *rest = strdup(line);
		const struct outcome *without;

		if (!strncmp(line, "add rule", 8) || !strncmp(line, "-A", 2)) {
			memmove(line, line + length, strlen(line + length) + 1);
			without = testbed_run_jobs(1, sizeof(*without), play);
			if (without->comparison.lost) {
				*outcome = *without;
				continue;
			}
			memcpy(line, rest, strlen(rest) + 1);
		}
		line += length;
	}
}

static _Noreturn void shrink_and_fail(struct round *round, struct outcome outcome)
{
	rounds = round;
	shrink(round->earlier.at, &outcome);
	shrink(round->beside.at, &outcome);
	shrink(round->rules.at, &outcome);
	if (round->earlier.length)
		printf("%s\nwas replaced by\n", round->earlier.at);
	FAIL("\n%s%s\nwith forwarding %s, only XDP drops %s", round->rules.at,
	     round->beside.at ?: "", outcome.forwards ? "on" : "off",
	     outcome.comparison.first_loss);
}

static void try_firewalls(enum firewall_kind kind, size_t count)
{
	struct comparison total = { 0 };
	const struct outcome *outcomes;
	size_t worked = 0;

	rounds = calloc(count, sizeof(*rounds));
	CHECK(rounds);
	for (size_t i = 0; i < count; i++) {
		rounds[i] = (struct round){ .kind = kind, .ipv6 = i % 2, .seed = random_u64() };
		draw_rules(&rounds[i], &rounds[i].rules);
		if (kind != NFTABLES && one_in(4))
			random_nft_firewall(&rounds[i].beside);
		if (one_in(4))
			draw_rules(&rounds[i], &rounds[i].earlier);
	}
	outcomes = testbed_run_jobs(count, sizeof(*outcomes), play);
	for (size_t i = 0; i < count; i++) {
		if (outcomes[i].comparison.lost)
			shrink_and_fail(&rounds[i], outcomes[i]);
		total.accepted += outcomes[i].comparison.accepted;
		total.dropped += outcomes[i].comparison.dropped;
		total.taken += outcomes[i].comparison.taken;
		worked += outcomes[i].worked;
		text_free(&rounds[i].rules);
		text_free(&rounds[i].earlier);
		text_free(&rounds[i].beside);
	}
	free(rounds);
	printf("note: %zu firewalls accept %zu packets and %zu conversations;"
	       " of %zu drops XDP takes %zu\n",
	       count, total.accepted, worked, total.dropped, total.taken);
	CHECK(total.accepted > count * STEPS / 10 && worked > count);
	/* A guest runs too few firewalls for their share to be steady. */
	CHECK(total.taken > (is_guest() ? 0 : total.dropped / 10));
}

TEST(no_packet_is_lost_that_the_kernels_nftables_accepts)
{
	testbed_require();
	try_firewalls(NFTABLES, is_guest() ? rounds_of(4) : quick_rounds_of(40));
}

static void try_iptables(enum firewall_kind kind)
{
	testbed_require();
	if (!shell_run("{ command -v iptables-nft-restore && command -v ipset; } >/dev/null"))
		SKIP("needs iptables and ipset");
	if (kind == IPTABLES_LEGACY && !iptables_has_legacy())
		SKIP("needs the legacy tables of iptables in the kernel");
	/* Each back end gets firewalls of its own. */
	for (int i = 0; kind == IPTABLES_LEGACY && i < 100000; i++)
		random_u64();
	try_firewalls(kind, quick_rounds_of(15));
}

TEST(no_packet_is_lost_that_iptables_nft_accepts)
{
	try_iptables(IPTABLES_NFT);
}

TEST(no_packet_is_lost_that_iptables_legacy_accepts)
{
	try_iptables(IPTABLES_LEGACY);
}

static void try_server(size_t index, void *result)
{
	static const char rules[] =
		"table inet server {\n"
		"	chain input {\n"
		"		type filter hook input priority 0; policy drop\n"
		"		ct state vmap { established : accept, related : accept, invalid : drop }\n"
		"		meta l4proto { icmp, ipv6-icmp } accept\n"
		"		tcp dport { 21, 80, 443 } tcp flags syn accept\n"
		"		udp dport 53 accept\n"
		"		meta l4proto udp reject\n"
		"	}\n"
		"	chain forward {\n"
		"		type filter hook forward priority 0; policy drop\n"
		"		ct state established,related accept\n"
		"		ct status dnat accept\n"
		"	}\n"
		"}\n";

	firewall_try(&(struct firewall_file){ RULES_PATH, .text = rules, .flood_size = 200 },
		     random_u64() + index, result);
}

/* Here the program is attached too, and it is known what must work. */
TEST(a_server_works_while_the_kernel_really_drops)
{
	const struct firewall_result *result;

	testbed_require();
	result = testbed_run_jobs(1, sizeof(*result), try_server);
	CHECK_STR(result->refusal, "");
	CHECK_STR(result->comparison.first_loss, "");
	CHECK_STR(result->broken, "");
	for (int i = 0; i < 4 * TALK_KINDS; i++)
		if (!result->worked[i / 4][i % 2][i / 2 % 2])
			FAIL("%s fails %s over IPv%d", conversation_names[i / 4],
			     i / 2 % 2 ? "inward" : "outward", i % 2 ? 6 : 4);
	CHECK_EQ(result->translated, 4);
	CHECK(result->really_dropped);
	for (int kind = 0; kind < FLOOD_KINDS; kind++) {
		const struct share share = result->floods[kind];

		if (!share.dropped || 100 * share.taken < 95 * share.dropped)
			FAIL("XDP takes %zu of %zu drops of the %s flood", share.taken,
			     share.dropped, flood_names[kind]);
	}
}
