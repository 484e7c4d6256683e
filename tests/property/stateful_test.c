/* Random stateful policies with chains, maps and statements, over so few values that every packet
 * can be tried in every state. A model here runs the rules as written. */
#include "tests/support/fixtures/analysed.h"
#include "tests/support/fixtures/subject.h"
#include "tests/support/harness/quick.h"

enum {
	CHAINS = 4,
	CHAIN_RULES = 5,
	RULES = CHAINS * CHAIN_RULES,
	TERMS_MAX = 4,
	VALUES = 4, /* of a source or a port; no rule names the last */
};

/* In the order of their bits in nftables. */
enum state {
	INVALID,
	ESTABLISHED,
	RELATED,
	NEW,
	UNTRACKED,
	STATES
};

static const char *const state_names[] = { "invalid", "established", "related", "new",
					   "untracked" };

static const struct kind {
	const char *protocol, *words;
	enum frame_state known;
	enum state state;
} kinds[] = {
	{ "tcp", "", FRAME_UNKNOWN, NEW },
	{ "tcp", "", FRAME_UNREPLIED, NEW },
	{ "tcp", "", FRAME_ESTABLISHED, ESTABLISHED },
	{ "udp", "", FRAME_UNKNOWN, NEW },
	{ "udp", "", FRAME_UNREPLIED, NEW },
	{ "udp", "", FRAME_ESTABLISHED, ESTABLISHED },
	{ "icmp", " type=3", FRAME_RELATED, RELATED },
	{ "icmp", " type=8", FRAME_UNKNOWN, UNTRACKED },
};

#define PACKETS (ARRAY_SIZE(kinds) * VALUES * VALUES)

struct sample {
	const struct kind *kind;
	unsigned int source, port;
};

struct test_term {
	enum {
		SOURCE,
		PORT,
		STATE,
		CONFIRMED,
		STATE_AND_SOURCE,
		LOG,
		TERM_KINDS
	} kind;
	unsigned int value, states;
};

/* Values from JUMP on lead to chain (ending - JUMP) / 2, the odd ones by goto. */
enum ending {
	GO_ON,
	ACCEPT,
	DROP,
	RETURN,
	JUMP
};

struct test_rule {
	const char *protocol;
	struct test_term terms[TERMS_MAX];
	size_t n_terms;
	bool is_map;
	unsigned int endings[STATES]; /* all the same unless .is_map; there GO_ON has no element */
};

struct model {
	bool drops;
	struct test_rule rules[RULES];
};

struct judgement {
	struct oracle_answer answer;
	bool may_look_up;
	uint64_t matched[RULES];
};

static unsigned int draw_ending(size_t chain)
{
	if (chain + 1 < CHAINS && one_in(3))
		return JUMP + 2 * (chain + 1 + random_below(CHAINS - chain - 1)) + one_in(4);
	return ONE_OF(GO_ON, ACCEPT, ACCEPT, DROP, DROP, RETURN);
}

static struct test_rule draw_rule(size_t chain)
{
	struct test_rule rule = { one_in(2) ? "tcp" : "udp", .is_map = one_in(8) };

	rule.n_terms = one_in(6) ? !rule.is_map : 2 + random_below(TERMS_MAX - 1);
	for (size_t i = 0; i < rule.n_terms; i++)
		rule.terms[i] = (struct test_term){ ONE_OF(SOURCE, SOURCE, PORT, PORT, STATE, STATE,
							   STATE, CONFIRMED, STATE_AND_SOURCE, LOG),
						    random_below(VALUES - 1),
						    1 + random_below((1 << STATES) - 1) };
	for (enum state state = 0; state < STATES; state++)
		rule.endings[state] = state && !rule.is_map ? rule.endings[0] : draw_ending(chain);
	if (rule.is_map)
		rule.endings[INVALID] = DROP;
	return rule;
}

static void draw_model(struct model *model)
{
	model->drops = one_in(2);
	for (size_t i = 0; i < RULES; i++)
		model->rules[i] = draw_rule(i / CHAIN_RULES);
	if (one_in(3)) { /* as many firewalls begin */
		model->rules[0].terms[0].kind = SOURCE;
		model->rules[1].terms[0] = (struct test_term){ STATE, .states = 1 << ESTABLISHED };
		model->rules[0].n_terms = model->rules[1].n_terms = 1;
	}
}

static void print_term(struct text *text, const struct test_rule *rule,
		       const struct test_term *term)
{
	const char *lead = term->kind == STATE ? "ct state { " : "ct state . ip saddr { ";

	if (term->kind == SOURCE)
		text_printf(text, "ip saddr 192.0.2.%u ", term->value);
	else if (term->kind == PORT)
		text_printf(text, "%s dport %u ", rule->protocol, term->value);
	else if (term->kind == CONFIRMED)
		text_printf(text, "ct status %sconfirmed ", term->value ? "" : "! ");
	else if (term->kind == LOG)
		text_add(text, "log ");
	if (term->kind != STATE && term->kind != STATE_AND_SOURCE)
		return;
	for (enum state state = 0; state < STATES; state++) {
		if (!(term->states >> state & 1))
			continue;
		text_printf(text, "%s%s", lead, state_names[state]);
		if (term->kind == STATE_AND_SOURCE)
			text_printf(text, " . 192.0.2.%u", term->value);
		lead = ", ";
	}
	text_add(text, " } ");
}

static void print_ending(struct text *text, unsigned int ending)
{
	static const char *const names[] = { "continue", "accept", "drop", "return" };

	if (ending < JUMP)
		text_add(text, names[ending]);
	else
		text_printf(text, "%s c%u", (ending - JUMP) % 2 ? "goto" : "jump",
			    (ending - JUMP) / 2);
}

static void print_rule(struct text *text, const struct test_rule *rule)
{
	for (size_t i = 0; i < rule->n_terms; i++)
		print_term(text, rule, &rule->terms[i]);
	text_add(text, rule->is_map ? "ct state vmap { invalid : " : "");
	print_ending(text, rule->endings[0]);
	for (enum state state = 1; rule->is_map && state < STATES; state++) {
		if (rule->endings[state] == GO_ON)
			continue;
		text_printf(text, ", %s : ", state_names[state]);
		print_ending(text, rule->endings[state]);
	}
	text_add(text, rule->is_map ? " }\n" : "\n");
}

static void print_model(struct text *text, const struct model *model)
{
	text_add(text, "table ip t {\n");
	for (size_t chain = 0; chain < CHAINS; chain++) {
		text_printf(text, "chain c%zu {\n", chain);
		if (!chain)
			text_printf(text, "type filter hook input priority 0; policy %s\n",
				    model->drops ? "drop" : "accept");
		for (size_t i = 0; i < CHAIN_RULES; i++)
			print_rule(text, &model->rules[chain * CHAIN_RULES + i]);
		text_add(text, "}\n");
	}
	text_add(text, "}\n");
}

static bool term_holds(const struct test_rule *rule, const struct test_term *term,
		       const struct sample *sample)
{
	const bool in_state = term->states >> sample->kind->state & 1;

	if (term->kind == PORT)
		return !strcmp(rule->protocol, sample->kind->protocol) &&
		       sample->port == term->value;
	if (term->kind == CONFIRMED)
		return !term->value == (sample->kind->known == FRAME_UNKNOWN);
	if (term->kind == STATE)
		return in_state;
	return sample->source == term->value && (term->kind == SOURCE || in_state);
}

/* A lookup is allowed once the other matches between two statements hold. */
static bool rule_matches(const struct test_rule *rule, const struct sample *sample,
			 bool *may_look_up)
{
	for (size_t first = 0, end; first < rule->n_terms; first = end + 1) {
		bool others_hold = true, states_hold = true, tests_state = false;

		for (end = first; end < rule->n_terms && rule->terms[end].kind != LOG; end++) {
			const bool on_state = rule->terms[end].kind >= STATE;

			*(on_state ? &states_hold : &others_hold) &=
				term_holds(rule, &rule->terms[end], sample);
			tests_state |= on_state;
		}
		*may_look_up |= others_hold && tests_state;
		if (!others_hold || !states_hold)
			return false;
	}
	*may_look_up |= rule->is_map;
	return !rule->is_map || rule->endings[sample->kind->state] != GO_ON;
}

static void run_chain(const struct model *model, size_t chain, const struct sample *sample,
		      struct judgement *judgement)
{
	for (size_t i = chain * CHAIN_RULES;
	     i < (chain + 1) * CHAIN_RULES && !judgement->answer.rule; i++) {
		const unsigned int ending = model->rules[i].endings[sample->kind->state];

		if (!rule_matches(&model->rules[i], sample, &judgement->may_look_up))
			continue;
		judgement->matched[i]++;
		if (ending == ACCEPT || ending == DROP)
			judgement->answer = (struct oracle_answer){ i + 1, ending == DROP };
		if (ending >= JUMP)
			run_chain(model, (ending - JUMP) / 2, sample, judgement);
		if (ending == RETURN || (ending >= JUMP && (ending - JUMP) % 2))
			return;
	}
}

/* Adds to the counts of @judgement. */
static struct sample judge(const struct model *model, size_t index, struct judgement *judgement)
{
	const struct sample sample = { &kinds[index / VALUES / VALUES], index / VALUES % VALUES,
				       index % VALUES };

	judgement->answer = (struct oracle_answer){ .drops = model->drops };
	judgement->may_look_up = false;
	run_chain(model, 0, &sample, judgement);
	return sample;
}

static const struct built_frame *frame_of(const struct sample *sample)
{
	static struct built_frame frame;
	struct frame_spec spec = frame_spec_default(false);
	char words[96];

	snprintf(words, sizeof(words), "%s src=192.0.2.%u dport=%u%s", sample->kind->protocol,
		 sample->source, sample->port, sample->kind->words);
	CHECK(frame_spec_parse(&spec, words));
	frame_spec_build(&spec, &frame);
	frame.state = sample->kind->known;
	return &frame;
}

static void check_verdicts_and_counts(enum site site, size_t n_policies)
{
	while (n_policies--) {
		AUTO_TEXT struct text text = { 0 };
		struct oracle_count counts[RULES + 1];
		struct judgement want = { 0 };
		struct subject *subject;
		struct model model;

		draw_model(&model);
		print_model(&text, &model);
		subject = subject_load(text.at, NULL, site);
		for (size_t i = 0; i < PACKETS; i++) {
			const struct sample sample = judge(&model, i, &want);
			const struct oracle_answer got = subject_judge(subject, frame_of(&sample));

			if (got.rule != want.answer.rule || got.drops != want.answer.drops)
				FAIL("%spacket %zu: got rule %u, wanted %u", text.at, i, got.rule,
				     want.answer.rule);
		}
		subject_count(subject, counts, RULES);
		for (size_t i = 0; i < RULES; i++)
			if (counts[i + 1].packets != want.matched[i])
				FAIL("%srule %zu counted %lu, not %lu", text.at, i + 1,
				     counts[i + 1].packets, want.matched[i]);
	}
}

TEST(verdicts_and_counts_agree_in_every_state_on_the_host)
{
	check_verdicts_and_counts(ON_THE_HOST, quick_rounds_of(200));
}

TEST(verdicts_and_counts_agree_in_every_state_in_the_kernel)
{
	check_verdicts_and_counts(IN_THE_KERNEL, is_guest() ? 3 : quick_rounds_of(30));
}

static struct xdpcls_diag *diag;

static void must(int status)
{
	if (status)
		FAIL("%s", xdpcls_diag_text(diag));
}

/* Returns how many packets needed no lookup. */
static size_t check_lookups(const struct model *model, const char *cache)
{
	const struct xdpcls_compile_opts opts = { sizeof(opts), .cache = cache, .conntrack = true };
	AUTO_TEXT struct text text = { 0 };
	struct xdpcls_explainer *explainer;
	struct judgement want = { 0 };
	struct xdpcls_image *image;
	size_t n_spared = 0;

	print_model(&text, model);
	must(xdpcls_compile_bytes(&image, "rules", text.at, text.length, &opts, diag));
	must(xdpcls_explainer_open(&explainer, image, diag));
	for (size_t i = 0; i < PACKETS; i++) {
		const struct sample sample = judge(model, i, &want);
		const struct built_frame *frame = frame_of(&sample);
		const struct xdpcls_explain_opts given = { sizeof(given),
							   .state = state_of_frame(frame) };
		const struct xdpcls_explanation *got;

		must(xdpcls_explain_frame(explainer, frame->bytes, frame->length, &given, &got,
					  diag));
		CHECK_EQ(got->decision.rule, want.answer.rule);
		if (got->looked_up && !want.may_look_up)
			FAIL("%spacket %zu is looked up too early", text.at, i);
		n_spared += !want.may_look_up;
	}
	xdpcls_explainer_close(explainer);
	xdpcls_image_free(image);
	return n_spared;
}

TEST(a_lookup_waits_for_its_rule_and_no_cache_hides_it)
{
	static const char *const caches[] = { NULL, NULL, NULL, "microflow", "megaflow" };
	const size_t n_policies = quick_rounds_of(150);
	size_t n_spared = 0;

	diag = diag ?: xdpcls_diag_new(NULL, NULL);
	for (size_t i = 0; i < n_policies; i++) {
		struct model model;

		draw_model(&model);
		n_spared += check_lookups(&model, caches[i % ARRAY_SIZE(caches)]);
	}
	CHECK(n_spared > n_policies);
}

static struct analysed analysed_model(const struct model *model)
{
	AUTO_TEXT struct text text = { 0 };

	print_model(&text, model);
	return analysed_of(text.at);
}

static enum xdpcls_verdict explained_verdict(const struct analysed *policy, const char *packet)
{
	const struct xdpcls_explanation *explanation;
	struct xdpcls_explainer *explainer;
	enum xdpcls_verdict verdict;

	must(xdpcls_explainer_open(&explainer, policy->image, diag));
	must(xdpcls_explain_text(explainer, packet, NULL, &explanation, diag));
	verdict = explanation->decision.verdict;
	xdpcls_explainer_close(explainer);
	return verdict;
}

/* Returns whether the two differ. */
static bool check_diff(const struct model *before, const struct model *after)
{
	AUTO_ANALYSED struct analysed old = analysed_model(before), new = analysed_model(after);
	AUTO_DIFF struct xdpcls_diff *diff = analysed_diff(&old, &new);
	bool differ = false;

	for (size_t i = 0; i < PACKETS; i++) {
		struct judgement one = { 0 }, other = { 0 };

		judge(before, i, &one);
		judge(after, i, &other);
		differ |= one.answer.drops != other.answer.drops;
	}
	if (differ != (diff->n_changes > 0))
		FAIL("%s%sdiff finds %zu changes", old.text, new.text, diff->n_changes);
	for (size_t i = 0; i < diff->n_changes; i++) {
		const struct xdpcls_change *change = diff->changes[i];

		CHECK_EQ(explained_verdict(&old, change->packet), change->before->verdict);
		CHECK_EQ(explained_verdict(&new, change->packet), change->after->verdict);
	}
	return differ;
}

static void check_dead_rules(const struct model *model)
{
	AUTO_ANALYSED struct analysed policy = analysed_model(model);
	AUTO_CHECK struct xdpcls_check *check = analysed_check(&policy);
	struct judgement all = { 0 };

	for (size_t i = 0; i < PACKETS; i++)
		judge(model, i, &all);
	/* A chain that no rule leads to has one finding for all its rules. */
	for (size_t i = 0; i < RULES; i++) {
		const struct xdpcls_finding *finding = finding_on(check, i + 1);
		const bool is_dead = finding && finding->kind != XDPCLS_FINDING_REDUNDANT;

		if (is_dead ? all.matched[i] : i < CHAIN_RULES && !all.matched[i])
			FAIL("%srule %zu matches %lu packets", policy.text, i + 1, all.matched[i]);
	}
}

TEST(check_and_diff_know_exactly_the_possible_states)
{
	const size_t n_policies = quick_rounds_of(100);
	size_t n_differing = 0;

	diag = diag ?: xdpcls_diag_new(NULL, NULL);
	for (size_t i = 0; i < n_policies; i++) {
		const size_t changed = random_below(2 * CHAIN_RULES);
		struct model before, after;

		draw_model(&before);
		after = before;
		after.rules[changed] = draw_rule(changed / CHAIN_RULES);
		n_differing += check_diff(&before, &after);
		check_dead_rules(&before);
	}
	CHECK(n_differing && n_differing < n_policies);
}
