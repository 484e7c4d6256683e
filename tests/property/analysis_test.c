/* The analysis against judges that share none of its reasoning:
 * - the data path, on one packet of every class that a small vocabulary of rules can tell apart;
 * - the oracle and the kernel, on random lists of rules;
 * - the data path again, on rulesets that use the whole language. */
#include "compiler/base/digest.h"
#include "tests/support/fixtures/analysed.h"
#include "tests/support/generate/generate.h"
#include "tests/support/generate/random_ruleset.h"
#include "tests/support/generate/traits.h"
#include "tests/support/harness/chance.h"

#define PICK(list) (list)[random_below(ARRAY_SIZE(list))]

#define CHAINS 4
#define SKETCH_RULES 10
#define CLASSES_MAX 1000

static const char *const inlets[] = { "eth0", "wan0" };

static const char *const ipv4_matches[] = {
	"ip saddr 10.0.0.0/31 ",
	"ip saddr 10.0.0.1 ",
	"ip saddr != 10.0.0.1-10.0.0.2 ",
	"ip saddr & 255.255.255.253 == 10.0.0.0 ",
	"ip saddr { 10.0.0.0, 10.0.0.2-10.0.0.3 } ",
	"ip dscp 8 ",
	"ip dscp != 10 ",
	"ip frag-off & 0x1fff != 0 ",
	"meta protocol ip ",
	"meta protocol ip @nh,96,32 0x0a000002 ",
	"ip saddr . th dport { 10.0.0.1 . 1, 10.0.0.2 . 1-2 } ",
};
static const char *const other_matches[] = { "ip6 saddr 2001:db8::1 ", "ip6 saddr != 2001:db8::1 ",
					     "iifname wan0 ", "iifname != \"wan*\" " };
static const char *const transport_matches[] = {
	"tcp dport 1 ",
	"tcp dport 1-2 ",
	"tcp dport != 2 ",
	"udp dport 2 ",
	"udp dport != 1 ",
	"th dport 0-65535 ",
	"th dport != 1 ",
	"@th,16,16 2 ",
	"meta l4proto tcp ",
	"meta l4proto != udp ",
	"meta l4proto { tcp, udp } ",
};

/* Chain 0 is a base chain, and so may chain 1 be. Rules jump only to later chains. */
struct sketch {
	bool is_netdev, has_two_bases, drops[2], rewrites, has_lists;
	size_t count;
	struct sketched_rule {
		unsigned int chain;
		char text[400];
	} rules[SKETCH_RULES];
};

static void draw_verdict(struct text *out, unsigned int chain)
{
	static const char *const plain[] = { "accept", "drop", "accept", "drop", "return" };

	if (chain < CHAINS - 1 && one_in(3))
		text_printf(out, "%s c%u", one_in(3) ? "goto" : "jump",
			    chain == 2 ? 3 : ONE_OF(2, 3));
	else
		text_add(out, PICK(plain));
}

/* Some of @count values, and enough @others for the list to get an alias. */
static void draw_list(struct text *out, const char *field, const char *stem, unsigned int count,
		      const char *others)
{
	text_printf(out, "%s %s{ ", field, one_in(3) ? "!= " : "");
	for (unsigned int value = 1; value <= count; value++)
		if (one_in(2))
			text_printf(out, "%s%u, ", stem, value);
	text_printf(out, "$%s } ", others);
}

/* Scattered values make large diagrams. A class stands for each list by its first value. */
static void define_others(struct text *out)
{
	text_add(out, "define sources = { 10.0.0.100");
	for (uint32_t i = 1; i < 100; i++) {
		const uint32_t bits = i * 2654435761;

		text_printf(out, ", %u.%u.%u.%u", 11 + i, bits >> 24, bits >> 16 & 255,
			    bits >> 8 & 255);
	}
	text_add(out, " }\ndefine ports = { 100");
	for (uint32_t i = 1; i < 500; i++)
		text_printf(out, ", %u", 128 * i + (uint32_t)digest_of_number(i) % 128);
	text_add(out, " }\n");
}

static void draw_rule(struct sketched_rule *rule, const struct sketch *sketch)
{
	const bool is_ipv4 = one_in(2), rewrites = sketch->rewrites;
	AUTO_TEXT struct text text = { 0 };

	text_add(&text, is_ipv4 ? PICK(ipv4_matches) : one_in(3) ? PICK(other_matches) : "");
	if (sketch->has_lists && is_ipv4)
		draw_list(&text, "ip saddr", "10.0.0.", 3, "sources");
	text_add(&text, one_in(4) ? "" : PICK(transport_matches));
	if (sketch->has_lists && one_in(2))
		draw_list(&text, "th dport", "", 2, "ports");
	if (rewrites && is_ipv4 && one_in(2))
		text_printf(&text, "ip dscp set %u %s", ONE_OF(8, 10),
			    one_in(3) ? "ip dscp 8 " : "");
	if (rewrites && is_ipv4 && one_in(2)) {
		text_add(&text, one_in(2) ? "continue" : "ip dscp 10 drop");
	} else if (is_ipv4 && one_in(5)) {
		text_add(&text, "ip dscp vmap { 8 : ");
		draw_verdict(&text, rule->chain);
		text_add(&text, ", 10 : ");
		draw_verdict(&text, rule->chain);
		text_add(&text, " }");
	} else {
		draw_verdict(&text, rule->chain);
	}
	snprintf(rule->text, sizeof(rule->text), "%s", text.at);
}

static struct sketch draw_sketch(void)
{
	struct sketch sketch = { one_in(2), one_in(3), { one_in(2), one_in(3) },
				 one_in(4), one_in(2), 1 + random_below(SKETCH_RULES) };
	const bool is_flat = one_in(4);

	for (unsigned int i = 0, chain = 0; i < sketch.count; i++) {
		if (!is_flat && i && chain < CHAINS - 1 && one_in(3))
			chain += !chain && !sketch.has_two_bases ? 2 : 1;
		sketch.rules[i].chain = chain;
		draw_rule(&sketch.rules[i], &sketch);
	}
	return sketch;
}

/* Rule @left_out, counted from 1, keeps its number and does nothing. */
static struct analysed policy_of(const struct sketch *sketch, size_t left_out)
{
	AUTO_TEXT struct text text = { 0 };

	if (sketch->has_lists)
		define_others(&text);
	text_printf(&text, "table %s t {\n", sketch->is_netdev ? "netdev" : "inet");
	for (unsigned int chain = 0; chain < CHAINS; chain++) {
		text_printf(&text, "chain c%u {\n", chain);
		if (chain <= sketch->has_two_bases)
			text_printf(&text, "type filter hook ingress %s priority %u; policy %s\n",
				    chain ? "device wan0" : "devices = { eth0, wan0 }", chain,
				    sketch->drops[chain] ? "drop" : "accept");
		for (size_t i = 0; i < sketch->count; i++)
			if (sketch->rules[i].chain == chain)
				text_printf(&text, "%s\n",
					    i + 1 == left_out ? "continue" : sketch->rules[i].text);
		text_add(&text, "}\n");
	}
	text_add(&text, "}\n");
	return analysed_of(text.at);
}

static struct {
	size_t count;
	struct built_frame at[CLASSES_MAX];
} classes;

static void add_class(const char *network, const char *protocol, const char *rest)
{
	struct frame_spec spec;
	char text[200];

	snprintf(text, sizeof(text), "%s %s %s", network, protocol, rest);
	CHECK(classes.count < CLASSES_MAX && frame_spec_parse(&spec, text));
	frame_spec_build(&spec, &classes.at[classes.count++]);
}

static void add_classes(const char *network, bool is_ipv6)
{
	static const char *const protocols[] = { "tcp", "udp", "protocol=47" };
	static const char *const rests[] = { "dport=1", "dport=2", "dport=3", "dport=100",
					     "fragment=5" };

	for (size_t i = 0; i < ARRAY_SIZE(protocols) * ARRAY_SIZE(rests); i++)
		add_class(network, protocols[i / ARRAY_SIZE(rests)], rests[i % ARRAY_SIZE(rests)]);
	/* No ports, and in IPv6 no protocol either. */
	add_class(network, "protocol=47", "dport=0");
	classes.at[classes.count - 1].length = is_ipv6 ? 54 : 34;
	if (is_ipv6)
		add_class(network, "protocol=60", "fragment=5");
}

static void enumerate_classes(void)
{
	classes.count = 0;
	for (int i = 0; i < 18; i++) {
		char network[64];

		snprintf(network, sizeof(network), "src=10.0.0.%d dscp=%d", i % 6 < 5 ? i % 6 : 100,
			 8 + i / 6);
		add_classes(network, false);
	}
	add_classes("ip6 src=2001:db8::1", true);
	add_classes("ip6 src=2001:db8::2", true);
	add_class("arp", "tags=0", "length=60");
}

struct census {
	struct xdpcls_decision decisions[ARRAY_SIZE(inlets) * CLASSES_MAX];
	uint64_t matched[SKETCH_RULES];
};

static struct census census_of(const struct analysed *policy)
{
	struct census census = { 0 };

	for (size_t inlet = 0; inlet < ARRAY_SIZE(inlets); inlet++) {
		struct xdpcls_classifier *classifier = analysed_classifier(policy, inlets[inlet]);

		for (size_t i = 0; i < classes.count; i++)
			census.decisions[inlet * classes.count + i] = classifier_decide(
				classifier, classes.at[i].bytes, classes.at[i].length);
		classifier_count_rules(classifier, census.matched, SKETCH_RULES);
		xdpcls_classifier_close(classifier);
	}
	return census;
}

static bool verdicts_agree(const struct census *one, const struct census *other)
{
	for (size_t i = 0; i < ARRAY_SIZE(one->decisions); i++)
		if (one->decisions[i].verdict != other->decisions[i].verdict)
			return false;
	return true;
}

static bool is_dead(const struct xdpcls_finding *finding)
{
	return finding && finding->kind <= XDPCLS_FINDING_SHADOWED;
}

static bool is_reached(const struct sketch *sketch, unsigned int chain)
{
	char name[8];

	snprintf(name, sizeof(name), " c%u", chain);
	for (size_t i = 0; i < sketch->count; i++)
		if (strstr(sketch->rules[i].text, name) &&
		    is_reached(sketch, sketch->rules[i].chain))
			return true;
	return chain <= sketch->has_two_bases;
}

/* Where there are rewrites, a rule may be kept for them alone. */
static void expect_finding(const struct sketch *sketch, const struct analysed *policy,
			   const struct census *census, size_t rule,
			   const struct xdpcls_finding *finding)
{
	AUTO_ANALYSED struct analysed less = policy_of(sketch, rule);
	const struct census without = census_of(&less);
	const bool is_spare = verdicts_agree(census, &without);

	if (is_dead(finding) == !!census->matched[rule - 1])
		FAIL("rule %zu matches %lu classes\n%s", rule, census->matched[rule - 1],
		     policy->text);
	if (finding ? !is_spare && !finding->has_effect : is_spare && !sketch->rewrites)
		FAIL("rule %zu is %s\n%s", rule, is_spare ? "spare" : "needed", policy->text);
	if (finding && finding->kind == XDPCLS_FINDING_SHADOWED)
		CHECK(finding->causes.count);
}

static void expect_examples(const struct analysed *policy, const struct xdpcls_check *check,
			    bool in_kernel)
{
	for (size_t i = 0; i < check->n_findings; i++) {
		const struct xdpcls_finding *finding = check->findings[i];
		struct xdpcls_decision decision;

		if (finding->kind != XDPCLS_FINDING_LOCKOUT)
			continue;
		decision = analysed_decide(policy, finding->packet, in_kernel);
		if (decision.verdict != XDPCLS_DROP || decision.rule != finding->site->rule)
			FAIL("'%s' is decided by rule %u\n%s", finding->packet, decision.rule,
			     policy->text);
	}
}

TEST(check_agrees_with_every_class_of_packet)
{
	size_t kinds[XDPCLS_FINDING_UNDECIDED + 1] = { 0 };

	enumerate_classes();
	for (size_t round = rounds_of(25); round--;) {
		const struct sketch sketch = draw_sketch();
		AUTO_ANALYSED struct analysed policy = policy_of(&sketch, 0);
		AUTO_CHECK struct xdpcls_check *check = analysed_check(&policy);
		const struct census census = census_of(&policy);

		for (size_t rule = 1; rule <= sketch.count; rule++) {
			const struct xdpcls_finding *finding = finding_on(check, rule);

			kinds[finding ? finding->kind : 0]++;
			if (is_reached(&sketch, sketch.rules[rule - 1].chain))
				expect_finding(&sketch, &policy, &census, rule, finding);
		}
		expect_examples(&policy, check, false);
	}
	CHECK(kinds[0] && kinds[XDPCLS_FINDING_SHADOWED] && kinds[XDPCLS_FINDING_REDUNDANT]);
}

static void mutate(struct sketch *sketch)
{
	struct sketched_rule *one = &sketch->rules[random_below(sketch->count)];
	struct sketched_rule *other = &sketch->rules[random_below(sketch->count)];

	if (one != other && one->chain == other->chain) {
		const struct sketched_rule held = *one;

		*one = *other;
		*other = held;
	} else if (one_in(5)) {
		sketch->drops[random_below(2)] ^= 1;
	} else if (one_in(8)) {
		*sketch = draw_sketch();
	} else {
		draw_rule(one, sketch);
	}
}

static bool is_outcome(const struct xdpcls_outcome *outcome, struct xdpcls_decision decision)
{
	return outcome->verdict == decision.verdict && outcome->site->rule == decision.rule;
}

/* A class is known by its drop: an accept may go under an earlier chain's rule. */
static bool is_listed(const struct xdpcls_diff *diff, struct xdpcls_decision before,
		      struct xdpcls_decision after, bool has_one_chain)
{
	for (size_t i = 0; i < diff->n_changes; i++) {
		const bool same_before = is_outcome(diff->changes[i]->before, before);
		const bool same_after = is_outcome(diff->changes[i]->after, after);

		if (has_one_chain ? same_before && same_after :
				    (before.verdict == XDPCLS_ACCEPT ? same_after : same_before))
			return true;
	}
	return false;
}

/* Returns how many examples were tried. */
static size_t expect_changes(const struct analysed *before, const struct analysed *after,
			     const struct xdpcls_diff *diff, bool in_kernel)
{
	size_t tried = 0;

	for (size_t i = 0; i < diff->n_changes; i++) {
		const struct xdpcls_change *change = diff->changes[i];

		/* Only inside a chain of IPv6 headers may a class lack an example. */
		if (!change->packet &&
		    (strstr(before->text, "exthdr ") || strstr(before->text, "ip6 nexthdr ") ||
		     strstr(before->text, "frag ")))
			continue;
		if (change->kind == XDPCLS_CHANGE_STATE || change->before->conditions.count ||
		    change->after->conditions.count)
			continue;
		CHECK(change->before->verdict != change->after->verdict);
		if (!is_outcome(change->before,
				analysed_decide(before, change->packet, in_kernel)) ||
		    !is_outcome(change->after, analysed_decide(after, change->packet, in_kernel)))
			FAIL("'%s' does not go from rule %u to rule %u\n%s\n%s", change->packet,
			     change->before->site->rule, change->after->site->rule, before->text,
			     after->text);
		tried++;
	}
	return tried;
}

static void compare_sketches(const struct sketch *old, const struct sketch *new, size_t tally[2])
{
	AUTO_ANALYSED struct analysed before = policy_of(old, 0), after = policy_of(new, 0);
	AUTO_DIFF struct xdpcls_diff *diff = analysed_diff(&before, &after);
	const struct census was = census_of(&before), is = census_of(&after);

	for (size_t i = 0; i < ARRAY_SIZE(was.decisions); i++)
		if (was.decisions[i].verdict != is.decisions[i].verdict &&
		    !is_listed(diff, was.decisions[i], is.decisions[i],
			       !old->has_two_bases && !new->has_two_bases))
			FAIL("the change from rule %u to rule %u is missing\n%s\n%s",
			     was.decisions[i].rule, is.decisions[i].rule, before.text, after.text);
	CHECK_EQ(expect_changes(&before, &after, diff, false), diff->n_changes);
	tally[!diff->n_changes]++;
}

TEST(diff_agrees_with_every_class_of_packet)
{
	size_t tally[2] = { 0 };

	enumerate_classes();
	for (size_t round = rounds_of(40); round--;) {
		const struct sketch old = draw_sketch();
		struct sketch new = old;

		do
			mutate(&new);
		while (one_in(3));
		compare_sketches(&old, &new, tally);
	}
	CHECK(tally[0] && tally[1]);
}

TEST(minimize_keeps_every_verdict_and_leaves_nothing_to_find)
{
	enumerate_classes();
	for (size_t round = rounds_of(15); round--;) {
		const struct sketch sketch = draw_sketch();
		AUTO_ANALYSED struct analysed policy = policy_of(&sketch, 0);
		AUTO_ANALYSED struct analysed least = analysed_minimize(&policy);
		AUTO_CHECK struct xdpcls_check *check = analysed_check(&least);
		const struct census was = census_of(&policy), is = census_of(&least);

		if (!verdicts_agree(&was, &is))
			FAIL("%s\nbecame\n%s", policy.text, least.text);
		for (size_t rule = 1; rule <= sketch.count && !sketch.rewrites; rule++)
			if (finding_on(check, rule))
				FAIL("rule %zu is left in\n%s", rule, least.text);
	}
}

static struct analysed policy_of_oracle(const struct oracle_policy *policy)
{
	AUTO_TEXT struct text text = { 0 };

	oracle_print(policy, &text);
	return analysed_of(text.at);
}

static struct xdpcls_decision oracle_decision(const struct oracle_policy *policy,
					      const struct built_frame *frame)
{
	struct oracle_count counts[32] = { 0 };
	const struct oracle_answer answer = oracle_judge(policy, frame, counts);

	return (struct xdpcls_decision){ answer.rule, answer.drops ? XDPCLS_DROP : XDPCLS_ACCEPT };
}

/* The new policy lacks the last rule, so the others keep their numbers. */
static size_t compare_with_oracle(const struct oracle_policy *old, const struct oracle_policy *new)
{
	AUTO_ANALYSED struct analysed before = policy_of_oracle(old), after = policy_of_oracle(new);
	AUTO_DIFF struct xdpcls_diff *diff = analysed_diff(&before, &after);
	AUTO_CHECK struct xdpcls_check *check = analysed_check(&before);
	static struct built_frame frame;

	for (int i = 0; i < 300; i++) {
		struct xdpcls_decision was, is;

		generate_frame(old, &frame);
		was = oracle_decision(old, &frame);
		is = oracle_decision(new, &frame);
		if (was.rule && is_dead(finding_on(check, was.rule)))
			FAIL("rule %u does match\n%s", was.rule, before.text);
		if (was.verdict != is.verdict && !is_listed(diff, was, is, true))
			FAIL("the change from rule %u to rule %u is missing\n%s", was.rule, is.rule,
			     before.text);
	}
	for (size_t i = 0; i < check->n_findings; i++) {
		const struct xdpcls_finding *finding = check->findings[i];

		if (finding->kind == XDPCLS_FINDING_CONFLICT &&
		    analysed_decide(&before, finding->packet, true).rule !=
			    finding->causes.at[0]->rule)
			FAIL("'%s' is not decided by rule %u\n%s", finding->packet,
			     finding->causes.at[0]->rule, before.text);
	}
	expect_examples(&before, check, true);
	return expect_changes(&before, &after, diff, true);
}

TEST(examples_behave_in_the_kernel_and_the_oracle_finds_no_more)
{
	const struct policy_shape shape = { "a few rules", 8, .matches_max = 3, .list_max = 4 };
	size_t examples = 0;

	for (size_t round = rounds_of(12); round--;) {
		struct oracle_policy old = { 0 }, new;

		generate_policy(&old, &shape);
		new = old;
		new.rules.count -= 1 + random_below(4);
		examples += compare_with_oracle(&old, &new);
		arena_free(&old.arena);
	}
	CHECK(examples);
}

static struct analysed policy_of_ruleset(const struct ruleset *ruleset)
{
	AUTO_TEXT struct text text = { 0 };

	ruleset_print(ruleset, 0, &text);
	return analysed_try(text.at);
}

/* The frames come in one order to both, so equal policies keep equal buckets. */
static void expect_no_surprise(const struct analysed *policy, const struct analysed *equal,
			       const struct xdpcls_check *check, const char *inlet)
{
	struct xdpcls_classifier *one = analysed_classifier(policy, inlet);
	struct xdpcls_classifier *other = analysed_classifier(equal, inlet);

	for (int i = 0; i < 300; i++) {
		struct xdpcls_decision decision;
		struct wire_frame frame;

		traits_draw_frame(&frame, true);
		decision = classifier_decide(one, frame.bytes, frame.length);
		if (decision.rule && is_dead(finding_on(check, decision.rule)))
			FAIL("rule %u does match\n%s", decision.rule, policy->text);
		if (decision.verdict != classifier_decide(other, frame.bytes, frame.length).verdict)
			FAIL("these differ:\n%s\n%s", policy->text, equal->text);
	}
	xdpcls_classifier_close(one);
	xdpcls_classifier_close(other);
}

static size_t compare_rulesets(const struct analysed *before, const struct analysed *after)
{
	AUTO_CHECK struct xdpcls_check *check = analysed_check(before);
	AUTO_DIFF struct xdpcls_diff *diff = analysed_diff(before, after);
	AUTO_ANALYSED struct analysed least = analysed_minimize(before);

	for (int inlet = 0; inlet < WIRE_INLETS; inlet++) {
		expect_no_surprise(before, &least, check, wire_inlets[inlet]);
		if (!diff->n_changes)
			expect_no_surprise(before, after, check, wire_inlets[inlet]);
	}
	return expect_changes(before, after, diff, false);
}

TEST(claims_hold_for_the_whole_language)
{
	static struct ruleset ruleset;
	size_t examples = 0;

	for (size_t round = rounds_of(4); round--; ruleset_free(&ruleset)) {
		ruleset.hook = round % WIRE_HOOKS;
		ruleset_draw(&ruleset, SHORT_CHAINS);
		AUTO_ANALYSED struct analysed before = policy_of_ruleset(&ruleset);

		for (size_t i = 0; i < ruleset.count; i++) {
			struct ruleset_line *line = &ruleset.lines[i];

			line->left_out = line->optional && one_in(4) &&
					 (strstr(line->text.at, "drop") ||
					  strstr(line->text.at, "accept")) &&
					 !strstr(line->text.at, "elements");
		}
		AUTO_ANALYSED struct analysed after = policy_of_ruleset(&ruleset);

		if (before.image && after.image)
			examples += compare_rulesets(&before, &after);
	}
	CHECK(examples);
}

/* Cell 4 stands for every other source. */
static void expect_map(const struct sketch *sketch)
{
	const struct xdpcls_grid grid = { sizeof(grid), { 10 }, .length = 29, .cell_bits = 3 };
	AUTO_ANALYSED struct analysed policy = policy_of(sketch, 0);
	const struct census census = census_of(&policy);
	struct xdpcls_diag *diag = xdpcls_diag_new(NULL, NULL);
	bool seen[5][2] = { 0 };
	uint8_t cells[8];

	CHECK_EQ(xdpcls_map_addresses(cells, &grid, policy.rules, NULL, diag), 0);
	xdpcls_diag_free(diag);
	for (size_t i = 0; i < ARRAY_SIZE(inlets) * classes.count; i++) {
		const uint8_t *frame = classes.at[i % classes.count].bytes;

		if (frame[12] == 0x08 && frame[13] == 0x00 && frame[29] < ARRAY_SIZE(seen))
			seen[frame[29]][census.decisions[i].verdict == XDPCLS_DROP] = true;
	}
	for (size_t cell = 0; cell < ARRAY_SIZE(cells); cell++) {
		const bool passes = seen[MIN(cell, 4)][0], drops = seen[MIN(cell, 4)][1];

		if (cells[cell] != (!drops ? XDPCLS_DROPPED_NONE :
				    passes ? XDPCLS_DROPPED_SOME :
					     XDPCLS_DROPPED_ALL))
			FAIL("10.0.0.%zu is mapped as %u\n%s", cell, cells[cell], policy.text);
	}
}

TEST(the_map_agrees_with_every_class_of_packet)
{
	enumerate_classes();
	for (size_t round = rounds_of(15); round--;) {
		const struct sketch sketch = draw_sketch();

		expect_map(&sketch);
	}
}
