/* Writes the drafts into the policy as chains, with only the sets that they use. */
#include <netinet/in.h>

#include "compiler/base/text.h"
#include "compiler/prefilter/pass.h"

#define REJECT_LIMIT_NAME "rejects"

struct output {
	struct policy made; /* only its tables, chains, sets and limits, in the policy's arena */
	struct digest_map tables, sets, names;
	uint32_t table; /* of the draft that is being written */
};

/* Returns @name, with a number if the table has a chain, or a set, of that name already. */
static const char *unique_name(struct pass *pass, const char *name, bool of_set)
{
	struct output *out = pass->output;
	AUTO_TEXT struct text text = { 0 };

	text_add(&text, name);
	while (!text.failed) {
		uint32_t *uses =
			digest_map_at(&pass->scratch, &out->names,
				      digest_add(out->table * 2 + of_set, text.at, text.length));

		if (!uses)
			break;
		if (!(*uses)++)
			return arena_strndup(&pass->policy->arena, text.at, text.length);
		text_printf(&text, "-%u", *uses);
	}
	return NULL;
}

static int write_table(struct pass *pass)
{
	const struct table table = { pass->policy->tables.at[pass->group->last->table].name,
				     pass->group->family };
	const char *name = table.name ?: BARE_TABLE_NAME;
	struct output *out = pass->output;
	uint32_t *known = digest_map_at(&pass->scratch, &out->tables,
					digest_add(table.family, name, strlen(name)));

	if (!known)
		return -ENOMEM;
	if (!*known) {
		TRY(vec_push(&pass->policy->arena, &out->made.tables, table));
		*known = out->made.tables.count;
	}
	out->table = *known - 1;
	return 0;
}

static int write_set(struct pass *pass, struct term *term)
{
	struct output *out = pass->output;
	struct set set = pass->policy->sets.at[term->set];
	uint64_t *first_expiry_ms = &pass->summary.first_expiry_ms;
	uint32_t *known = digest_map_at(&pass->scratch, &out->sets,
					digest_of_number((uint64_t)out->table << 32 | term->set));

	if (!known)
		return -ENOMEM;
	if (set.name && !*known) {
		const uint64_t expiry_ms = pass->survey.sets[term->set].first_expiry_ms;

		if (expiry_ms && (!*first_expiry_ms || expiry_ms < *first_expiry_ms))
			*first_expiry_ms = expiry_ms;
		set.name = unique_name(pass, set.name, true);
		if (!set.name)
			return -ENOMEM;
	}
	if (!set.name || !*known) {
		set.table = out->table;
		set.counts = false;
		TRY(vec_push(&pass->policy->arena, &out->made.sets, set));
		*known = out->made.sets.count;
	}
	term->set = *known - 1;
	return 0;
}

static int write_term(struct pass *pass, struct term term)
{
	if (term.kind == TERM_IN_SET)
		TRY(write_set(pass, &term));
	return vec_push(&pass->policy->arena, &pass->policy->terms, term);
}

/* Only the merged group rejects, so there is at most one limit. */
static int write_reject_limit(struct pass *pass, struct place place)
{
	const uint32_t rate = pass->options->reject_rate;
	const struct limit limit = { REJECT_LIMIT_NAME, place,	      pass->output->table,
				     .unit_seconds = 1, .rate = rate, .burst = rate,
				     .over = true };

	if (!pass->output->made.limits.count)
		TRY(vec_push(&pass->policy->arena, &pass->output->made.limits, limit));
	return write_term(pass, (struct term){ .kind = TERM_LIMIT, .limit = 0 });
}

static int write_chain(struct pass *pass, struct draft *draft, struct draft_chain *drafted);

static int write_rule(struct pass *pass, struct draft *draft, const struct draft_rule *drafted,
		      uint32_t chain)
{
	const struct condition *condition = &pass->diagram.conditions.at[drafted->condition];
	struct rule rule = { drafted->origin.chain->place };
	struct term verdict = drafted->verdict;
	struct policy *policy = pass->policy;

	if (term_is_jump(&verdict)) {
		const int target = write_chain(pass, draft, &draft->chains.at[verdict.chain]);

		TRY(target);
		verdict.chain = target;
	}
	if (drafted->origin.rule)
		rule = *drafted->origin.rule;
	rule.number = rule.number ?: ++policy->n_rules;
	rule.handle = ++policy->last_handle;
	rule.terms.first = policy->terms.count;
	for (uint32_t i = 0; i < condition->n_tests; i++)
		TRY(write_term(pass, condition->tests[i]));
	if (drafted->lookup)
		TRY(write_term(pass, test_of_value(pass, FIELD_CT_STATE, CT_NEW)));
	if (drafted->lookup == LOOKUP_NO_ENTRY)
		TRY(write_term(pass, test_of_value(pass, FIELD_CT_CONFIRMED, 0)));
	if (drafted->is_limited)
		TRY(write_reject_limit(pass, rule.place));
	if (verdict.kind == TERM_SYNPROXY) {
		struct term tcp = test_of_value(pass, FIELD_META_L4PROTO, IPPROTO_TCP);

		tcp.implied = true;
		TRY(write_term(pass, tcp));
	}
	TRY(write_term(pass, verdict));
	rule.terms.count = policy->terms.count - rule.terms.first;
	return vec_push(&policy->arena, &pass->output->made.chains.at[chain].rules, rule);
}

/* Returns the index of the new chain. */
static int write_chain(struct pass *pass, struct draft *draft, struct draft_chain *drafted)
{
	struct chain chain = { .place = drafted->origin->place, .policy = VERDICT_ACCEPT };
	struct output *out = pass->output;

	if (drafted->written)
		return (int)drafted->written - 1;
	if (drafted == &draft->chains.at[draft->chains.count - 1]) {
		chain = *drafted->origin;
		chain.policy = draft->policy;
		chain.unchosen = false;
		memset(&chain.rules, 0, sizeof(chain.rules));
		/* It sorts the destinations itself. */
		if (pass->host && chain.hook != HOOK_INGRESS)
			chain.hook = HOOK_PREROUTING;
	}
	chain.table = out->table;
	chain.name = unique_name(pass, drafted->origin->name ?: BARE_CHAIN_NAME, false);
	if (!chain.name)
		return -ENOMEM;
	TRY(vec_push(&pass->policy->arena, &out->made.chains, chain));
	drafted->written = out->made.chains.count;
	vec_for_each(rule, &drafted->rules)
		TRY(write_rule(pass, draft, rule, drafted->written - 1));
	return (int)drafted->written - 1;
}

int output_begin(struct pass *pass)
{
	pass->output = arena_new(&pass->scratch, struct output, 1);
	return pass->output ? 0 : -ENOMEM;
}

int output_add(struct pass *pass, struct draft *draft)
{
	TRY(write_table(pass));
	return write_chain(pass, draft, &draft->chains.at[draft->chains.count - 1]);
}

void output_end(struct pass *pass)
{
	const struct policy *made = &pass->output->made;
	struct policy *policy = pass->policy;

	policy->tables = made->tables;
	policy->chains = made->chains;
	policy->sets = made->sets;
	policy->limits = made->limits;
	policy->quotas = made->quotas;
	policy->counters.count = policy->updates.count = policy->unsupported_terms.count = 0;
}
