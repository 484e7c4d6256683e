/* Writes the reachable variants into the policy as chains, with only the sets that they use. */
#include "compiler/base/text.h"
#include "compiler/prefilter/pass.h"

struct output {
	struct pass *pass;
	struct policy made; /* only its tables, chains and sets, which live in the policy's arena */
	uint32_t *table_at, *set_at; /* by old index: 1 + the new one, or 0 */
	struct digest_map names;
};

static int write_table(struct output *out, uint32_t old)
{
	struct policy *policy = out->pass->policy;
	const struct table *table = &policy->tables.at[old];

	if (!out->table_at[old]) {
		TRY(vec_push(&policy->arena, &out->made.tables,
			     (struct table){ table->name, table->family }));
		out->table_at[old] = out->made.tables.count;
	}
	return (int)out->table_at[old] - 1;
}

static int write_set(struct output *out, struct term *term, uint32_t table)
{
	struct policy *policy = out->pass->policy;
	struct set set = policy->sets.at[term->set];

	if (!set.name || !out->set_at[term->set]) {
		set.table = table;
		set.counts = false;
		TRY(vec_push(&policy->arena, &out->made.sets, set));
		out->set_at[term->set] = out->made.sets.count;
	}
	term->set = out->set_at[term->set] - 1;
	return 0;
}

static const char *unique_name(struct output *out, const struct variant *variant)
{
	AUTO_TEXT struct text name = { 0 };

	text_add(&name, variant->origin->name ?: BARE_CHAIN_NAME);
	if (variant->suffix)
		text_printf(&name, "-%s", variant->suffix);
	while (!name.failed) {
		uint32_t *uses = digest_map_at(&out->pass->scratch, &out->names,
					       digest_add(variant->table, name.at, name.length));

		if (!uses)
			break;
		if (!(*uses)++)
			return arena_strndup(&out->pass->policy->arena, name.at, name.length);
		text_printf(&name, "-%u", *uses);
	}
	return NULL;
}

static int write_variant(struct output *out, struct variant *variant);

static int write_draft(struct output *out, const struct filter_rule *filter_rule, uint32_t chain)
{
	struct policy *policy = out->pass->policy;
	struct term *verdict = draft_verdict(filter_rule);
	struct rule rule = filter_rule->origin;

	if (term_is_jump(verdict)) {
		int target = write_variant(out, &out->pass->variants.at[verdict->chain]);

		TRY(target);
		verdict->chain = target;
	}
	rule.terms = (struct slice){ policy->terms.count, filter_rule->n_terms };
	rule.number = rule.number ?: ++policy->n_rules;
	rule.handle = ++policy->last_handle;
	for (struct term *term = filter_rule->terms; term <= verdict; term++) {
		if (term->kind == TERM_IN_SET)
			TRY(write_set(out, term, out->made.chains.at[chain].table));
		TRY(vec_push(&policy->arena, &policy->terms, *term));
	}
	return vec_push(&policy->arena, &out->made.chains.at[chain].rules, rule);
}

/* Returns the index of the new chain. */
static int write_variant(struct output *out, struct variant *variant)
{
	struct chain chain = { .place = variant->origin->place, .policy = VERDICT_ACCEPT };
	int table;

	if (variant->written)
		return (int)variant->written - 1;
	if (variant->is_base) {
		chain = *variant->origin;
		chain.policy = variant->policy;
		chain.unchosen = false;
		memset(&chain.rules, 0, sizeof(chain.rules));
	}
	table = write_table(out, variant->table);
	TRY(table);
	chain.table = table;
	chain.name = unique_name(out, variant);
	if (!chain.name)
		return -ENOMEM;
	TRY(vec_push(&out->pass->policy->arena, &out->made.chains, chain));
	variant->written = out->made.chains.count;
	vec_for_each(filter_rule, &variant->drafts)
		TRY(write_draft(out, filter_rule, variant->written - 1));
	return (int)variant->written - 1;
}

int output_write(struct pass *pass)
{
	struct policy *policy = pass->policy;
	struct output out = {
		.pass = pass,
		.table_at = arena_new(&pass->scratch, uint32_t, policy->tables.count + 1),
		.set_at = arena_new(&pass->scratch, uint32_t, policy->sets.count + 1),
	};

	if (!out.table_at || !out.set_at)
		return -ENOMEM;
	vec_for_each(variant, &pass->variants)
		if (variant->is_base)
			TRY(write_variant(&out, variant));
	policy->tables = out.made.tables;
	policy->chains = out.made.chains;
	policy->sets = out.made.sets;
	policy->counters.count = policy->limits.count = 0;
	policy->updates.count = policy->unsupported_terms.count = 0;
	return 0;
}
