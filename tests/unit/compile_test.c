/* The shape of what the compiler writes, and what it says. Verdicts are in tests/property. */
#include "compiler/engines/engine.h"
#include "compiler/host/walk.h"
#include "compiler/key/values.h"
#include "maps/counters.h"
#include "tests/support/fixtures/compiled.h"
#include "tests/support/frames/frame_spec.h"
#include "tests/support/harness/harness.h"

#define CHAIN(family, hook, rules) \
	"table " family " t { chain c {\ntype filter hook " hook " priority 0;\n" rules "\n} }\n"

static const void *table_bytes(const struct image *image, uint32_t offset)
{
	return image->tables.at + (offset - TABLES_START);
}

static const struct op *first_op(const struct image *image, enum family family)
{
	CHECK(image->program->entry[family] & ACTION_RUNS_OPS);
	return table_bytes(image, action_ops(image->program->entry[family]));
}

static bool is_one_plain_match(const struct image *image, enum family family)
{
	const struct op *op = first_op(image, family);

	for (uint32_t i = 0; op->code == OP_MATCH && i <= op->miss; i++)
		if (((const action_word *)table_bytes(image, op->actions))[i] & ACTION_RUNS_OPS)
			return false;
	return op->code == OP_MATCH;
}

static struct outcome outcome_of(const struct image *image, const char *packet)
{
	static struct built_frame frame;
	struct host_machine *machine;
	struct diag diag = { 0 };
	struct frame_spec spec;
	struct outcome outcome;

	CHECK(frame_spec_parse(&spec, packet));
	frame_spec_build(&spec, &frame);
	CHECK(!host_machine_new(&machine, image, &diag));
	outcome = host_machine_run(machine, frame.bytes, frame.length, 0);
	host_machine_free(machine);
	return outcome;
}

/* A set of @count separate hosts in @network.0.0.0/8. */
static void add_host_set(struct text *text, const char *name, int network, int count)
{
	text_printf(text, "set %s { type ipv4_addr; elements = { ", name);
	for (int i = 0; i < count; i++)
		text_printf(text, "%d.%d.%d.1, ", network, i / 256, i % 256);
	text_add(text, "} }\n");
}

TEST(a_plain_policy_is_one_match_for_each_family)
{
	AUTO_COMPILED struct compiled compiled =
		compile_rules("ip saddr != 10.0.0.0/8 tcp dport { 22, 80 } counter drop\n"
			      "tcp flags syn / syn,ack accept\n"
			      "icmpv6 type 1 icmpv6 code 4 drop\n");

	CHECK(is_one_plain_match(&compiled.image, FAMILY_IPV4));
	CHECK(is_one_plain_match(&compiled.image, FAMILY_IPV6));
	CHECK_EQ(compiled.image.summary->boxes, (4 + 1) + (1 + 1));
	CHECK_EQ(compiled.image.program->entry[FAMILY_OTHER],
		 action_plain(VERDICT_ACCEPT, COUNTER_NOBODY));
}

TEST(a_family_without_rules_takes_the_policy_at_once)
{
	AUTO_COMPILED struct compiled compiled = compile_rules("ip dscp 1 accept\npolicy drop");
	action_word entry = compiled.image.program->entry[FAMILY_IPV6];

	CHECK_EQ(entry, action_plain(VERDICT_DROP, action_counter(entry)));
	CHECK_EQ(compiled.image.counters.at[action_counter(entry)].owner, OWNER_POLICY);
}

TEST(families_with_equal_boxes_share_their_tables)
{
	AUTO_COMPILED struct compiled compiled =
		compile_rules("tcp dport 22 drop\nth sport 7 drop");

	CHECK_EQ(compiled.image.summary->boxes, 2);
	CHECK_EQ(first_op(&compiled.image, FAMILY_IPV4)->node,
		 first_op(&compiled.image, FAMILY_IPV6)->node);
}

TEST(a_block_list_stays_one_match)
{
	AUTO_TEXT struct text text = { 0 };
	AUTO_COMPILED struct compiled compiled = { 0 };

	add_host_set(&text, "bans", 10, 20000);
	text_add(&text, "ip saddr @bans udp dport 53 drop\n");
	compiled = compile_rules(text.at);
	CHECK(is_one_plain_match(&compiled.image, FAMILY_IPV4));
	CHECK_EQ(first_op(&compiled.image, FAMILY_IPV4)->miss, 1);
}

TEST(big_sets_are_neither_multiplied_nor_copied)
{
	AUTO_TEXT struct text text = { 0 };
	AUTO_COMPILED struct compiled compiled = { 0 };

	add_host_set(&text, "a", 10, 2000);
	add_host_set(&text, "b", 11, 2000);
	for (int port = 1; port <= 100; port++)
		text_printf(&text, "ip saddr %s@a ip daddr @b udp dport %d drop\n",
			    port % 2 ? "" : "!= ", port);
	compiled = compile_rules(text.at);
	CHECK_EQ(compiled.image.summary->boxes, 2000 + 2000 + 100);
	CHECK_EQ(compiled.image.summary->stages, 1);
}

TEST(a_rule_that_wants_a_set_and_its_opposite_never_matches)
{
	AUTO_TEXT struct text text = { 0 };
	AUTO_COMPILED struct compiled compiled = { 0 };

	add_host_set(&text, "a", 10, 2000);
	for (int i = 0; i < 20; i++)
		text_add(&text, "ip saddr != @a ip saddr @a drop\n");
	compiled = compile_rules(text.at);
	CHECK_EQ(outcome_of(&compiled.image, "src=10.0.0.1").verdict, VERDICT_ACCEPT);
	CHECK_EQ(outcome_of(&compiled.image, "src=10.0.0.2").verdict, VERDICT_ACCEPT);
}

TEST(counting_rules_share_a_stage_while_they_are_disjoint)
{
	AUTO_TEXT struct text text = { 0 };
	AUTO_COMPILED struct compiled apart = { 0 }, overlapping = { 0 };

	for (int i = 0; i < 2500; i++)
		text_printf(&text, "ip saddr 10.0.0.%d udp dport %d counter\n", i * 7 % 50, i / 50);
	apart = compile_rules(text.at);
	text_add(&text, "ip saddr 10.0.0.3 drop\n");
	overlapping = compile_rules(text.at);
	CHECK_EQ(apart.image.summary->stages, 1);
	CHECK_EQ(overlapping.image.summary->stages, 2);
}

TEST(counting_by_source_and_destination_in_turn_takes_two_stages)
{
	AUTO_TEXT struct text text = { 0 };
	AUTO_COMPILED struct compiled compiled = { 0 };

	for (int i = 0; i < 100; i++)
		text_printf(&text, "ip saddr 10.0.0.%d counter\nip daddr 10.0.0.%d counter\n", i,
			    i);
	compiled = compile_rules(text.at);
	CHECK_EQ(compiled.image.summary->stages, 2);
}

TEST(a_wide_range_falls_into_seven_boxes_that_tile_it)
{
	const struct range range = { 1, ~(u128)0 - 1 };
	struct piece_walk walk = { { &range, 1 } };
	u128 next = range.lo;

	for (; piece_next(&walk); next = walk.piece.hi + 1)
		CHECK(walk.piece.lo == next);
	CHECK(next == range.hi + 1);
	CHECK_EQ(values_count_pieces(walk.values), 7);
}

TEST(a_table_does_not_judge_malformed_frames_that_it_cannot_see)
{
	AUTO_COMPILED struct compiled compiled = compile_rules(CHAIN("ip", "input", "drop"));
	AUTO_COMPILED struct compiled lenient =
		compile_with("drop", (struct compile_options){ .malformed = VERDICT_ACCEPT });

	CHECK_EQ(outcome_of(&compiled.image, "tcp cut=5").verdict, VERDICT_DROP);
	CHECK_EQ(outcome_of(&compiled.image, "tcp tags=3").verdict, VERDICT_DROP);
	CHECK_EQ(outcome_of(&compiled.image, "ip6 tcp cut=5").verdict, VERDICT_ACCEPT);
	CHECK_EQ(outcome_of(&lenient.image, "tcp cut=5").verdict, VERDICT_ACCEPT);
}

static struct compiled compile_local(const char *rules, const char *first, const char *second)
{
	const char *const prefixes[] = { first, second };

	return compile_with(rules, (struct compile_options){ .local_prefixes = prefixes,
							     .n_local_prefixes = second ? 2 : 1 });
}

TEST(local_prefixes_confine_an_input_chain)
{
	static const char rules[] = CHAIN("inet", "input", "udp dport 9 drop");
	AUTO_COMPILED struct compiled open = compile_rules(rules);
	AUTO_COMPILED struct compiled both = compile_local(rules, "192.0.2.9/24", "2001:db8::7");
	AUTO_COMPILED struct compiled ipv4 = compile_local(rules, "192.0.2.0/24", NULL);

	CHECK_EQ(open.image.summary->flags & IMAGE_ASSUMES_LOCAL, IMAGE_ASSUMES_LOCAL);
	CHECK_EQ(both.image.summary->flags & IMAGE_ASSUMES_LOCAL, 0);
	CHECK(is_one_plain_match(&both.image, FAMILY_IPV4));
	CHECK_EQ(outcome_of(&both.image, "dst=192.0.2.0").verdict, VERDICT_DROP);
	CHECK_EQ(outcome_of(&both.image, "dst=192.0.3.0").counter, COUNTER_NOBODY);
	CHECK_EQ(outcome_of(&both.image, "ip6 dst=2001:db8::7").verdict, VERDICT_DROP);
	CHECK_EQ(outcome_of(&both.image, "ip6 dst=2001:db8::8").verdict, VERDICT_ACCEPT);
	CHECK_EQ(outcome_of(&ipv4.image, "ip6 dst=2001:db8::7").verdict, VERDICT_ACCEPT);
}

TEST(local_prefixes_confine_a_bare_list_and_its_text_says_so)
{
	AUTO_COMPILED struct compiled bare = compile_local("drop", "10.0.0.0/8", "::1");
	AUTO_FREE char *text = strndup(bare.image.text.at, bare.image.text.count);

	CHECK_EQ(outcome_of(&bare.image, "dst=10.0.0.1").verdict, VERDICT_DROP);
	CHECK_EQ(outcome_of(&bare.image, "dst=11.0.0.1").verdict, VERDICT_ACCEPT);
	CHECK_CONTAINS(text, "\n# load with: --local 10.0.0.0/8 --local ::1\n");
}

TEST(a_bad_or_useless_local_prefix_is_refused)
{
	static const char *const bad[] = { "", "10.0.0.0/33", "10.0.0.0/", "10/8", "::/-0", "lan" };
	AUTO_COMPILED struct compiled useless =
		compile_local(CHAIN("netdev", "ingress", "drop"), "10.0.0.0/8", NULL);

	CHECK_CONTAINS(useless.diag.text, "confines a chain of family");
	for (size_t i = 0; i < ARRAY_SIZE(bad); i++) {
		AUTO_COMPILED struct compiled compiled =
			compile_local(CHAIN("ip", "input", ""), bad[i], NULL);

		CHECK_CONTAINS(compiled.diag.text, "is not an address or a prefix");
	}
}

TEST(a_chain_is_picked_by_name)
{
	static const char rules[] = CHAIN("inet", "input", "drop");
	const char *name = "c";
	const struct compile_options by_name = { .chains = &name, .n_chains = 1 };
	AUTO_COMPILED struct compiled named = compile_with(rules, by_name), misnamed = { 0 };

	name = "d";
	misnamed = compile_with(rules, by_name);
	CHECK_EQ(outcome_of(&named.image, "udp").verdict, VERDICT_DROP);
	CHECK_CONTAINS(misnamed.diag.text, "no base chain 'd'\n  help: choose one of: c");
}

TEST(dropping_address_resolution_earns_a_warning)
{
	static const struct {
		const char *rules;
		bool arp, discovery;
	} cases[] = {
		{ "ip saddr 192.0.2.1 accept\nip6 saddr 2001:db8::1 accept\npolicy drop", 0, 1 },
		{ "meta l4proto icmpv6 drop", 0, 1 },
		{ "icmpv6 type nd-neighbor-solicit accept\ndrop", 0, 1 },
		{ "icmpv6 type { nd-neighbor-solicit, nd-neighbor-advert } accept\ndrop", 0, 0 },
		{ "ip6 nexthdr icmpv6 accept\npolicy drop", 0, 0 },
		{ "ip6 saddr 2001:db8::/32 drop\nicmpv6 type echo-request drop", 0, 0 },
		{ CHAIN("ip", "input", "drop"), 0, 0 },
		{ CHAIN("netdev", "ingress device eth0", "meta pkttype broadcast drop"), 1, 0 },
		{ "meta l4proto icmpv6 limit rate over 1/second burst 1 packets drop", 0, 0 },
		{ CHAIN("netdev", "ingress device eth0", "meta l4proto icmpv6 accept\ndrop"), 1,
		  0 },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		AUTO_COMPILED struct compiled compiled = compile_rules(cases[i].rules);
		const char *said = compiled.warnings.at;

		if (!!strstr(said, "drops ARP") != cases[i].arp ||
		    !!strstr(said, "drops neighbour discovery") != cases[i].discovery)
			FAIL("%s\ngave: %s", cases[i].rules, said);
	}
}

TEST(only_an_exact_match_earns_that_warning)
{
	const struct compile_options nearest = { .nearest = true };
	AUTO_COMPILED struct compiled near = compile_with("ip6 saddr 2001:db8::/32 drop", nearest);
	AUTO_COMPILED struct compiled exact = compile_with("ip6 saddr fe80::/10 drop", nearest);

	CHECK_EQ(near.status, 0);
	CHECK(!strstr(near.warnings.at, "drops neighbour discovery"));
	CHECK_CONTAINS(exact.warnings.at, "drops neighbour discovery");
}

TEST(a_memory_limit_is_explained)
{
	AUTO_COMPILED struct compiled compiled =
		compile_with("tcp dport 22 drop", (struct compile_options){ .max_bytes = 8 });

	CHECK_EQ(compiled.status, -E2BIG);
	CHECK_EQ(compiled.diag.blame, BLAME_INPUT);
	CHECK_CONTAINS(compiled.diag.text, "needs at least");
	CHECK_CONTAINS(compiled.diag.text, "raise --max-memory, or use fewer rules");
}

/* A ragged range in each address makes thousands of pairs of prefixes. */
TEST(a_limit_other_than_memory_is_explained)
{
	AUTO_TEXT struct text rules = { 0 };
	AUTO_COMPILED struct compiled compiled = { 0 };

	for (int i = 0; i < 4000; i++)
		text_printf(
			&rules,
			"ip saddr 0.%d.%d.1-255.255.255.254 ip daddr 0.0.0.1-255.%d.%d.254 drop\n",
			i / 256, i % 256, 240 + i / 256, i % 256);
	compiled = compile_with(rules.at, (struct compile_options){ .engine = "line-search" });
	CHECK_EQ(compiled.status, -E2BIG);
	CHECK_CONTAINS(compiled.diag.text, "line-search needs at least");
	CHECK_CONTAINS(compiled.diag.text, "pairs of prefixes, and the limit is 4194304");
	CHECK_CONTAINS(compiled.diag.text, "which fits");
}

TEST(engines_are_chosen_by_name)
{
	struct engine_choice choice;
	struct diag diag = { 0 };

	CHECK(!engine_choose(&choice, NULL, &diag) && choice.engine == engines[0]);
	CHECK(!engine_choose(&choice, "Linear", &diag));
	CHECK_STR(choice.engine->name, "linear");
	CHECK_EQ(engine_choose(&choice, "line", &diag), -EINVAL);
	CHECK_CONTAINS(diag.text, "linear");
	CHECK_EQ(engine_choose(&choice, "linear,depth=3", &diag), -EINVAL);
	CHECK_CONTAINS(diag.text, "no option 'depth'");
}
