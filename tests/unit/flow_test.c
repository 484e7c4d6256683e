/* Chains, jumps, maps and derived words: who decides, who counts, and what it takes. */
#include "compiler/host/walk.h"
#include "tests/support/fixtures/compiled.h"
#include "tests/support/frames/frame_spec.h"
#include "tests/support/harness/harness.h"

#define BASE(name, hook, rules) "chain " name " { type filter hook " hook ";\n" rules "\n}\n"
#define CHAIN(name, rules) "chain " name " {\n" rules "\n}\n"
#define TABLE(family, body) "table " family " t {\n" body "}\n"
#define INGRESS(rules) TABLE("netdev", BASE("c", "ingress device eth0 priority 0", rules))

/* As "2 drop: 1 1 0": the deciding rule, the verdict, and what each rule has counted. */
static void expect(const struct image *image, const char *device, const char *packet,
		   const char *wanted)
{
	static struct built_frame frame;
	AUTO_TEXT struct text got = { 0 };
	struct host_machine *machine;
	struct diag diag = { 0 };
	struct frame_spec spec;
	struct outcome outcome;

	CHECK(frame_spec_parse(&spec, packet));
	frame_spec_build(&spec, &frame);
	CHECK(!host_machine_new(&machine, image, &diag));
	outcome = host_machine_run(machine, frame.bytes, frame.length,
				   image_interface_entry(image, device));
	text_printf(&got, "%u %s:", image_rule_of_counter(image, outcome.counter),
		    outcome.verdict == VERDICT_DROP ? "drop" : "accept");
	vec_for_each(rule, &image->rules)
		text_printf(&got, " %u",
			    (unsigned int)host_machine_counter(machine, rule->counter).packets);
	host_machine_free(machine);
	CHECK(outcome.cost.steps <= image->summary->worst_steps);
	if (strncmp(got.at, wanted, strlen(wanted)) != 0)
		FAIL("%.*s'%s' gave '%s', not '%s'", (int)MIN(image->text.count, 2000),
		     image->text.at, packet, got.at, wanted);
}

TEST(an_accept_ends_only_its_own_chain)
{
	AUTO_COMPILED struct compiled compiled = compile_rules(
		TABLE("ip", BASE("late", "input priority -5", "udp dport 1 drop"))
			TABLE("inet", BASE("early", "prerouting priority 5", "jump shared")
					      CHAIN("shared", "udp dport { 1, 2 } accept")));

	expect(&compiled.image, NULL, "dport=1", "1 drop: 1 1 1");
	expect(&compiled.image, NULL, "dport=2", "0 accept: 0 1 1");
	expect(&compiled.image, NULL, "ip6 dport=1", "3 accept: 0 1 1");
}

TEST(a_chain_of_another_device_does_not_take_the_decision)
{
	AUTO_COMPILED struct compiled compiled = compile_rules(
		TABLE("netdev", BASE("a", "ingress devices = { eth0, eth1 } priority 0", "accept")
					BASE("b", "ingress device eth1 priority 1", "drop")));

	expect(&compiled.image, "eth0", "udp", "1 accept: 1 0");
	expect(&compiled.image, "eth1", "udp", "2 drop: 1 1");
	expect(&compiled.image, "eth2", "udp", "0 accept: 0 0");
}

TEST(a_goto_returns_to_the_latest_jump_or_else_the_policy)
{
	AUTO_COMPILED struct compiled compiled = compile_rules(
		TABLE("inet", BASE("c", "input priority 0; policy drop",
				   "udp sport 1 jump x\nudp sport 2 goto y\naccept")
				      CHAIN("x", "goto y\ndrop")
					      CHAIN("y", "udp dport 1 return\nudp dport 2 drop")));

	expect(&compiled.image, NULL, "sport=1 dport=1", "3 accept: 1 0 1 1 0 1 0");
	expect(&compiled.image, NULL, "sport=1 dport=2", "7 drop: 1 0 0 1 0 0 1");
	expect(&compiled.image, NULL, "sport=2 dport=3", "0 drop: 0 1 0 0 0 0 0");
}

TEST(an_inlined_jump_is_one_stage_and_still_counts)
{
	AUTO_COMPILED struct compiled compiled = compile_rules(
		TABLE("ip", BASE("c", "input priority 0", "udp sport 1 jump x\ntcp sport 1 jump x")
				    CHAIN("x", "th dport 1 drop")));

	CHECK_EQ(compiled.image.summary->stages, 1);
	expect(&compiled.image, NULL, "udp sport=1 dport=1", "3 drop: 1 0 1");
	expect(&compiled.image, NULL, "tcp sport=1 dport=2", "0 accept: 0 1 0");
}

TEST(a_map_gives_one_verdict_even_if_its_chain_changes_the_key)
{
	AUTO_COMPILED struct compiled compiled = compile_rules(
		TABLE("ip", BASE("c", "input priority 0",
				 "ip dscp vmap { 1 : jump x, 2 : drop }\nip dscp 2 accept")
				    CHAIN("x", "ip dscp set 2")));

	expect(&compiled.image, NULL, "dscp=1", "2 accept: 1 1 1");
	expect(&compiled.image, NULL, "dscp=2", "1 drop: 1 0 0");
	expect(&compiled.image, NULL, "dscp=3", "0 accept: 0 0 0");
}

static struct compiled compile_ladder(int rungs, int jumps)
{
	AUTO_TEXT struct text text = { 0 };

	text_add(&text, "table ip t { chain c0 { type filter hook input priority 0;\n");
	for (int rung = 1; rung <= rungs; rung++) {
		for (int i = 0; i < jumps; i++)
			text_printf(&text, "ip ttl > %d jump c%d\n", i, rung);
		text_printf(&text, "}\nchain c%d {\n", rung);
	}
	text_add(&text, "udp dport 1 drop\n} }\n");
	return compile_with(text.at, (struct compile_options){ 0 });
}

TEST(shared_chains_are_built_once)
{
	AUTO_COMPILED struct compiled twice = compile_ladder(JUMP_DEPTH_MAX, 2);
	AUTO_COMPILED struct compiled often = compile_ladder(JUMP_DEPTH_MAX, 30);

	CHECK_EQ(twice.status, 0);
	CHECK(twice.image.summary->stages < 200);
	expect(&twice.image, NULL, "dport=1", "31 drop: 1 0 1 0");
	expect(&twice.image, NULL, "dport=2", "0 accept: 1 1 2 2 4 4");
	CHECK_CONTAINS(often.diag.text, "fewer jumps");
}

TEST(fields_beyond_the_fixed_key_are_present_or_match_nothing)
{
	static const struct {
		const char *rules, *yes, *no;
	} cases[] = {
		{ INGRESS("ip saddr & 0.0.255.0 == 0.0.7.0 drop"), "src=1.2.7.4", "src=1.2.8.4" },
		{ INGRESS("th dport & 1 != 1 drop"), "dport=2", "dport=2 fragment=8" },
		{ INGRESS("ip ecn != 0 drop"), "ecn=1", "ip6 ecn=1" },
		{ INGRESS("@th,64,32 != 1 drop"), "udp length=46", "udp length=45" },
		{ INGRESS("@nh,100,44 0x102030a04 drop"), "src=0.1.2.3 dst=10.4.0.0", "udp" },
		{ INGRESS("exthdr frag exists drop"), "ip6 fragment=8", "ip6 extension=60" },
		{ INGRESS("frag frag-off != 1 drop"), "ip6 fragment=0", "ip6" },
		{ INGRESS("tcp option maxseg size != 1 drop"), NULL, "tcp" },
		{ INGRESS("tcp option maxseg missing ip ttl 9 drop"), "udp ttl=9", "udp" },
		{ INGRESS("ether type vlan drop"), "tags=1", "udp" },
		{ INGRESS("ip ttl . udp dport { 1-9 . 5, 20 . 6 } drop"), "ttl=9 dport=5",
		  "ttl=9 dport=6" },
		{ INGRESS("ip ecn . th dport != { 1 . 5 } drop"), "ecn=1 dport=6",
		  "ecn=1 dport=6 fragment=8" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		AUTO_COMPILED struct compiled compiled = compile_rules(cases[i].rules);

		if (cases[i].yes)
			expect(&compiled.image, NULL, cases[i].yes, "1 drop");
		expect(&compiled.image, NULL, cases[i].no, "0 accept");
	}
}

TEST(a_rule_may_test_more_words_than_a_stage_has)
{
	AUTO_TEXT struct text text = { 0 };
	AUTO_COMPILED struct compiled compiled = { 0 };

	for (int byte = 8; byte < 68; byte++)
		text_printf(&text, "@th,%d,8 < 255 ", 8 * byte);
	text_add(&text, "drop\n");
	compiled = compile_rules(text.at);
	expect(&compiled.image, NULL, "udp length=102", "1 drop");
	expect(&compiled.image, NULL, "udp length=101", "0 accept");
}

TEST(an_interface_has_its_name_and_every_prefix_of_it)
{
	AUTO_COMPILED struct compiled compiled =
		compile_rules("iifname \"eth\" counter\niifname \"eth*\" counter\n"
			      "iifname { \"eth0*\", \"eth1*\" } counter\niif != \"eth10\" counter");

	expect(&compiled.image, "eth", "udp", "0 accept: 1 1 0 1");
	expect(&compiled.image, "eth10", "udp", "0 accept: 0 1 1 0");
	expect(&compiled.image, "eth2", "udp", "0 accept: 0 1 0 1");
	expect(&compiled.image, "et", "udp", "0 accept: 0 0 0 1");
}

TEST(only_what_is_in_reach_is_refused_and_all_of_it_at_once)
{
	AUTO_COMPILED struct compiled unreached = compile_rules(TABLE(
		"ip", BASE("c", "input priority 0", "drop")
			      BASE("out", "output priority 0", "jump x") CHAIN("x", "reject")));
	AUTO_COMPILED struct compiled reached = compile_with(
		TABLE("ip", BASE("c", "input priority 0", "ct state new jump x\nct state new drop")
				    CHAIN("x", "reject")),
		(struct compile_options){ 0 });

	CHECK_CONTAINS(unreached.warnings.at, "chain 'out' is left out");
	CHECK_CONTAINS(reached.diag.text, "also: line 4");
	CHECK_CONTAINS(reached.diag.text, ":7:1: error: ");
}
