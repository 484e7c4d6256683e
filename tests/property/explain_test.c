/* Explanations against the oracle, and against the counters of the data path. */
#include "compiler/engines/engine.h"
#include "loader/xdpcls.h"
#include "tests/support/fixtures/subject.h"
#include "tests/support/generate/generate.h"
#include "tests/support/generate/random_ruleset.h"
#include "tests/support/generate/traits.h"
#include "tests/support/harness/chance.h"

#define RULES 12

struct bench {
	struct xdpcls_diag *diag;
	struct xdpcls_image *image;
	struct xdpcls_explainer *explainer;
	const char *rules;
};

static bool bench_open(struct bench *bench, const char *rules, const char *engine)
{
	const struct xdpcls_compile_opts opts = {
		.size = sizeof(opts),
		.engine = engine ? engine_in_a_hurry(engine) : NULL,
		.max_bytes = engine ? engine_budget_bytes(engine) : 0,
	};

	*bench = (struct bench){ xdpcls_diag_new(NULL, NULL), .rules = rules };
	if (xdpcls_compile_bytes(&bench->image, "rules", rules, strlen(rules), &opts, bench->diag))
		return false;
	if (xdpcls_explainer_open(&bench->explainer, bench->image, bench->diag))
		FAIL("%s%s", rules, xdpcls_diag_text(bench->diag));
	return true;
}

static void bench_close(struct bench *bench)
{
	xdpcls_explainer_close(bench->explainer);
	xdpcls_image_free(bench->image);
	xdpcls_diag_free(bench->diag);
}

static const struct xdpcls_explanation *explain(struct bench *bench, const void *frame,
						size_t length, struct xdpcls_explain_opts opts)
{
	const struct xdpcls_explanation *answer;

	opts.size = sizeof(opts);
	if (!xdpcls_explain_frame(bench->explainer, frame, length, &opts, &answer, bench->diag))
		return answer;
	printf("%sframe ", bench->rules);
	for (size_t i = 0; i < MIN(length, 400); i++)
		printf("%02x", ((const uint8_t *)frame)[i]);
	FAIL(" on %s: %s", opts.iif ?: "no interface", xdpcls_diag_text(bench->diag));
}

static void add_numbers(struct text *out, const struct xdpcls_stop *const *stops, size_t count)
{
	for (size_t i = 0; i < count; i++)
		if (stops[i]->number)
			text_printf(out, "%u ", stops[i]->number);
}

/* Asks the oracle about a policy of only that rule, made to decide. */
static bool oracle_matches(const struct oracle_policy *policy, size_t index,
			   const struct built_frame *frame)
{
	struct oracle_rule rule = policy->rules.at[index];
	const struct oracle_policy alone = { .table = policy->table, .rules = { &rule, 1 } };
	struct oracle_count counts[2] = {};

	rule.decides = true;
	return oracle_judge(&alone, frame, counts).rule;
}

static size_t check_against_oracle(struct bench *bench, const struct oracle_policy *policy)
{
	static struct built_frame frame;
	struct oracle_count counts[RULES + 1] = {};
	const struct xdpcls_explanation *answer;
	AUTO_TEXT struct text wanted = {};
	AUTO_TEXT struct text got = {};
	struct oracle_answer truth;

	generate_frame(policy, &frame);
	truth = oracle_judge(policy, &frame, counts);
	answer = explain(bench, frame.bytes, frame.length, (struct xdpcls_explain_opts){});
	CHECK_EQ(answer->decision.rule, truth.rule);
	CHECK_EQ(answer->decision.verdict == XDPCLS_DROP, truth.drops);
	CHECK(!answer->decider == !!answer->reason);

	for (size_t i = 0; i < policy->rules.count; i++)
		if (oracle_matches(policy, i, &frame))
			text_printf(&wanted, i + 1 == truth.rule ? "%zu | " : "%zu ", i + 1);
	text_add(&wanted, truth.rule ? "" : "| ");
	add_numbers(&got, answer->path, answer->n_path);
	text_add(&got, "| ");
	add_numbers(&got, answer->later, answer->n_later);
	CHECK_STR(got.at, wanted.at);
	return answer->n_later;
}

TEST(verdict_path_and_later_rules_agree_with_the_oracle)
{
	static const struct policy_shape shape = { .rules = RULES,
						   .matches_max = 3,
						   .list_max = 4 };
	size_t later = 0;

	for (size_t left = rounds_of(60); left; left--) {
		AUTO_TEXT struct text rules = {};
		struct oracle_policy policy;
		struct bench bench;

		generate_policy(&policy, &shape);
		oracle_print(&policy, &rules);
		CHECK(bench_open(&bench, rules.at, NULL));
		for (int i = 0; i < 150; i++)
			later += check_against_oracle(&bench, &policy);
		bench_close(&bench);
		arena_free(&policy.arena);
	}
	CHECK(later > rounds_of(60));
}

static bool counts_when_it_matches(const struct xdpcls_image *image, uint32_t number)
{
	struct xdpcls_rule rule = { .size = sizeof(rule) };

	return xdpcls_image_rule(image, number, &rule) &&
	       !memmem(rule.text, rule.text_length, "counter", 7);
}

/* The oracle knows no chains. But each rule that a packet passes whole adds to its counter. */
static size_t check_against_counters(struct bench *bench)
{
	struct xdpcls_classifier_opts opts = { sizeof(opts), wire_inlets[random_below(WIRE_INLETS)],
					       .userspace = true };
	uint64_t met[RULESET_LINES_MAX + 1] = {};
	struct xdpcls_classifier *classifier;
	struct xdpcls_stats *stats;
	size_t in_called_chains = 0;

	CHECK(!xdpcls_classifier_open(&classifier, bench->image, &opts, bench->diag));
	for (uint64_t i = 0; i < 200; i++) {
		const struct xdpcls_explanation *answer;
		struct xdpcls_decision decision;
		struct wire_frame frame;

		traits_draw_frame(&frame, true);
		answer = explain(bench, frame.bytes, frame.length,
				 (struct xdpcls_explain_opts){ .iif = opts.iif });
		CHECK(!xdpcls_classify(classifier, frame.bytes, frame.length, &decision,
				       bench->diag));
		CHECK_EQ(answer->decision.rule, decision.rule);
		for (size_t stop = 0; stop < answer->n_path; stop++) {
			const struct xdpcls_stop *each = answer->path[stop];

			met[each->number] += each->number && strcmp(each->outcome, "stopped") != 0;
			in_called_chains += each->number && each->depth;
		}
	}
	CHECK(!xdpcls_classifier_stats(classifier, &stats, bench->diag));
	for (uint32_t number = 1; number <= RULESET_LINES_MAX; number++)
		if (counts_when_it_matches(bench->image, number) &&
		    xdpcls_stats_rule(stats, number).packets != met[number])
			FAIL("%srule %u was met %lu times, and counted %lu", bench->rules, number,
			     met[number], xdpcls_stats_rule(stats, number).packets);
	xdpcls_stats_free(stats);
	xdpcls_classifier_close(classifier);
	return in_called_chains;
}

TEST(paths_through_chains_agree_with_the_counters)
{
	size_t in_called_chains = 0;

	for (size_t left = rounds_of(40); left; left--) {
		static struct ruleset ruleset;
		AUTO_TEXT struct text rules = {};
		struct bench bench;

		ruleset.hook = left % WIRE_HOOKS;
		ruleset_draw(&ruleset, SHORT_CHAINS);
		ruleset_print(&ruleset, 1, &rules);
		ruleset_free(&ruleset);
		if (bench_open(&bench, rules.at, NULL))
			in_called_chains += check_against_counters(&bench);
		bench_close(&bench);
	}
	CHECK(in_called_chains > 0);
}

TEST(the_walk_of_every_engine_ends_at_the_deciding_rule)
{
	static const char rules[] = "ip daddr 10.1.0.0/16 accept\nip daddr 10.2.3.0/24 drop\n"
				    "ip daddr 10.2.0.0/16 accept\nip daddr 11.0.0.0/8 accept\n";
	const struct xdpcls_explain_opts opts = { .size = sizeof(opts), .steps = true };

	for (size_t i = 0; engines[i]; i++) {
		const struct xdpcls_explanation *answer;
		const struct xdpcls_step *last;
		struct bench bench;

		CHECK(bench_open(&bench, rules, engines[i]->name));
		CHECK(!xdpcls_explain_text(bench.explainer, "udp 1.1.1.1 > 10.2.3.4", &opts,
					   &answer, bench.diag));
		CHECK(answer->n_steps > 0 && answer->n_later == 1);
		last = answer->steps[answer->n_steps - 1];
		CHECK_STR(last->result, "rule 2");
		CHECK(last->reads > 0);
		for (size_t step = 0; step < answer->n_steps; step++)
			CHECK(strcmp(answer->steps[step]->op, "unnamed") != 0 &&
			      strcmp(answer->steps[step]->walker ?: "", "unnamed") != 0);
		bench_close(&bench);
	}
}
