/* Rules that only count, among verdicts, jumps and rewrites, against a walk of the chains. */
#include "tests/support/fixtures/compiled.h"
#include "tests/support/fixtures/subject.h"
#include "tests/support/frames/frame_spec.h"
#include "tests/support/harness/chance.h"

enum {
	CHAINS = 6, /* each jumps only to later ones */
	RULES_MAX = 400,
	FRAMES = 200,
	ANY = -1,
};

enum {
	SPORT,
	DPORT,
	DSCP,
	N_FIELDS
};

enum deed {
	COUNTS,
	ACCEPTS,
	DROPS,
	RETURNS,
	MARKS,
	JUMPS,
	GOES,
};

struct plain_rule {
	int chain;
	int value[N_FIELDS];
	enum deed deed;
	int operand; /* a DSCP or a chain */
	bool has_named_counter;
};

struct model {
	struct plain_rule rules[RULES_MAX];
	size_t count;
	int n_values;
	uint32_t hits[RULES_MAX];
};

static struct plain_rule draw_rule(const struct model *model, int chain, bool is_simple)
{
	struct plain_rule rule = { chain, { ANY, ANY, ANY }, .has_named_counter = one_in(6) };

	for (size_t matches = one_in(40) ? 0 : ONE_OF(1, 1, 2); matches; matches--)
		rule.value[random_below(N_FIELDS)] = (int)random_below(model->n_values);
	rule.deed = ONE_OF(COUNTS, COUNTS, ACCEPTS, DROPS);
	if (!is_simple && one_in(12))
		rule.deed = ONE_OF(RETURNS, MARKS);
	rule.operand = (int)random_below(model->n_values);
	if (chain + 1 < CHAINS && one_in(8)) {
		rule.deed = !is_simple && one_in(4) ? GOES : JUMPS;
		rule.operand = chain + 1 + (int)random_below(CHAINS - chain - 1);
	}
	return rule;
}

static void print_rule(struct text *text, const struct plain_rule *rule)
{
	static const char *const selectors[] = { "udp sport", "udp dport", "ip dscp" };
	static const char *const deeds[] = { "counter",	     "accept", "drop",	"return",
					     "ip dscp set ", "jump c", "goto c" };

	for (int field = 0; field < N_FIELDS; field++)
		if (rule->value[field] != ANY)
			text_printf(text, "%s %d ", selectors[field], rule->value[field]);
	text_add(text, rule->has_named_counter ? "counter name seen " : "");
	text_add(text, deeds[rule->deed]);
	if (rule->deed >= MARKS)
		text_add_number(text, rule->operand);
	text_add(text, "\n");
}

/* Simple chains are inlined, and the others called. */
static void draw_policy(struct model *model, struct text *text)
{
	const bool is_simple = one_in(2);

	*model = (struct model){ .n_values = ONE_OF(8, 24, 60) };
	text_add(text, "table ip t {\ncounter seen { }\n");
	for (int chain = 0; chain < CHAINS; chain++) {
		text_printf(text, "chain c%d { %s\n", chain,
			    chain ? "" : "type filter hook input priority 0;");
		for (size_t left = 1 + random_below(chain ? ONE_OF(4, 30) : 120); left; left--) {
			model->rules[model->count] = draw_rule(model, chain, is_simple);
			print_rule(text, &model->rules[model->count++]);
		}
		text_add(text, "}\n");
	}
	text_add(text, "}\n");
}

static bool rule_holds(const struct plain_rule *rule, const int *value)
{
	for (int field = 0; field < N_FIELDS; field++)
		if (rule->value[field] != ANY && rule->value[field] != value[field])
			return false;
	return true;
}

/* The number of the rule that decides, or 0. */
static uint32_t walk_chain(struct model *model, int chain, int *value)
{
	for (uint32_t i = 0; i < model->count; i++) {
		const struct plain_rule *rule = &model->rules[i];
		uint32_t decider = 0;

		if (rule->chain != chain || !rule_holds(rule, value))
			continue;
		model->hits[i]++;
		if (rule->deed == ACCEPTS || rule->deed == DROPS)
			return i + 1;
		if (rule->deed == MARKS)
			value[DSCP] = rule->operand;
		if (rule->deed == JUMPS || rule->deed == GOES)
			decider = walk_chain(model, rule->operand, value);
		if (decider || rule->deed == GOES || rule->deed == RETURNS)
			return decider;
	}
	return 0;
}

static void check_frame(struct model *model, struct subject *subject)
{
	static struct built_frame frame;
	AUTO_TEXT struct text words = { 0 };
	struct oracle_answer got;
	struct frame_spec spec;
	int value[N_FIELDS];

	for (int field = 0; field < N_FIELDS; field++)
		value[field] = (int)random_below(model->n_values + 2);
	text_printf(&words, "udp sport=%d dport=%d dscp=%d", value[SPORT], value[DPORT],
		    value[DSCP]);
	CHECK(frame_spec_parse(&spec, words.at));
	frame_spec_build(&spec, &frame);
	got = subject_judge(subject, &frame);
	CHECK_EQ(got.rule, walk_chain(model, 0, value));
	CHECK_EQ(got.drops, got.rule && model->rules[got.rule - 1].deed == DROPS);
}

static void check_policies(enum site site, size_t count)
{
	static struct oracle_count counts[RULES_MAX + 1];
	static struct model model;

	for (size_t left = rounds_of(count); left; left--) {
		AUTO_TEXT struct text text = { 0 };
		struct subject *subject;

		draw_policy(&model, &text);
		subject = subject_load(text.at, "auto", site);
		for (int i = 0; i < FRAMES; i++)
			check_frame(&model, subject);
		subject_count(subject, counts, model.count);
		for (size_t i = 0; i < model.count; i++)
			if (counts[i + 1].packets != model.hits[i])
				FAIL("%srule %zu counted %lu packets, not %u", text.at, i + 1,
				     counts[i + 1].packets, model.hits[i]);
	}
}

TEST(every_rule_counts_what_reaches_it_on_the_host)
{
	check_policies(ON_THE_HOST, 40);
}

TEST(every_rule_counts_what_reaches_it_in_the_kernel)
{
	check_policies(IN_THE_KERNEL, 10);
}

TEST(counting_and_deciding_in_turn_takes_a_stage_for_each_rule_that_can_count_one_packet)
{
	AUTO_TEXT struct text text = { 0 };
	AUTO_COMPILED struct compiled compiled = { 0 };

	for (int i = 0; i < 200; i++)
		text_printf(&text,
			    "ip saddr 10.0.0.%d counter\nip daddr 10.0.0.%d drop\n"
			    "ip ttl %d counter\nip daddr 10.0.1.%d accept\n",
			    i, i, i, i);
	compiled = compile_rules(text.at);
	/* The verdicts, the tally for packets that get none, and two layers. */
	CHECK_EQ(compiled.image.summary->stages, 4);
}
