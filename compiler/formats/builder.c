#include "compiler/formats/builder.h"

#include "compiler/base/range_list.h"
#include "compiler/model/conntrack.h"

#define RULE_TERMS_MAX 4096u

int builder_begin_bare_list(struct builder *builder, struct place place)
{
	struct policy *policy = builder->policy;
	struct chain chain = {
		.name = BARE_CHAIN_NAME,
		.place = place,
		.table = policy->tables.count,
		.hook = HOOK_PREROUTING,
		.policy = VERDICT_ACCEPT,
	};

	builder->chain = policy->chains.count;
	TRY(builder_push(builder, &policy->tables, (struct table){ BARE_TABLE_NAME, TABLE_INET }));
	return builder_push(builder, &policy->chains, chain);
}

void rule_begin(struct builder *builder, struct place place)
{
	builder->rule =
		(struct rule){ .place = place, .terms.first = builder->policy->terms.count };
}

int rule_end(struct builder *builder)
{
	struct policy *policy = builder->policy;
	struct rule *rule = &builder->rule;

	if (policy->n_rules == POLICY_RULES_MAX)
		return diag_fail_at(builder->diag, rule->place,
				    "more rules than the limit of %u" HELP
				    "put addresses that share a verdict in a set",
				    POLICY_RULES_MAX);
	rule->terms.count = policy->terms.count - rule->terms.first;
	rule->number = rule->number ?: ++policy->n_rules;
	rule->handle = ++policy->last_handle;
	return builder_push(builder, &policy->chains.at[builder->chain].rules, *rule);
}

int rule_add_term(struct builder *builder, struct term term)
{
	if (builder->policy->terms.count - builder->rule.terms.first >= RULE_TERMS_MAX)
		return diag_fail_at(
			builder->diag, builder->rule.place,
			"the rule has more matches and statements than the limit of %u" HELP
			"put the values in a set, or split the rule with a jump",
			RULE_TERMS_MAX);
	return builder_push(builder, &builder->policy->terms, term);
}

static bool operand_equal(const struct operand *a, const struct operand *b)
{
	return a->mask == b->mask && operand_same_field(a, b);
}

int builder_intern_operand(struct builder *builder, struct operand operand)
{
	struct policy *policy = builder->policy;
	bool whole = !field_has_parameters(operand.field) &&
		     operand.mask == operand_of(operand.field).mask;
	size_t i = 0;

	if (whole && builder->whole_field[operand.field])
		return builder->whole_field[operand.field] - 1;
	while (i < policy->operands.count && !operand_equal(&policy->operands.at[i], &operand))
		i++;
	if (i == UINT16_MAX)
		return diag_fail_at(builder->diag, builder->rule.place,
				    "more different masks than the limit of %u" HELP
				    "use prefixes or ranges where they will do",
				    UINT16_MAX);
	if (i == policy->operands.count)
		TRY(builder_push(builder, &policy->operands, operand));
	if (whole)
		builder->whole_field[operand.field] = i + 1;
	return (int)i;
}

int rule_add_test(struct builder *builder, struct operand operand, struct term term)
{
	int index = builder_intern_operand(builder, operand);

	TRY(index);
	term.operand = index;
	return rule_add_term(builder, term);
}

int rule_add_keyed(struct builder *builder, const struct operand *key, unsigned int n_keys,
		   struct term term)
{
	term.key = n_keys > 1 ? builder->policy->keys.count : 0;
	for (unsigned int i = 0; n_keys > 1 && i < n_keys; i++) {
		int index = builder_intern_operand(builder, key[i]);

		TRY(index);
		TRY(builder_push(builder, &builder->policy->keys, (uint16_t)index));
	}
	return rule_add_test(builder, key[0], term);
}

int rule_add_string(struct builder *builder, enum term_kind kind, const char *string)
{
	struct term term = { .kind = kind, .string = builder->policy->strings.count };

	TRY(builder_push(builder, &builder->policy->strings, string));
	return rule_add_term(builder, term);
}

int rule_add_unsupported(struct builder *builder, struct unsupported unsupported)
{
	struct term term = { .kind = TERM_UNSUPPORTED,
			     .unsupported = builder->policy->unsupported_terms.count };

	TRY(builder_push(builder, &builder->policy->unsupported_terms, unsupported));
	return rule_add_term(builder, term);
}

void cause_of_error(const struct diag *diag, char *cause, size_t size)
{
	static const char label[] = ": error: ";
	const char *start = strstr(diag->text, label);

	start = start ? start + strlen(label) : diag->text;
	snprintf(cause, size, "%.*s", (int)strcspn(start, "\n"), start);
}

int rule_add_range(struct builder *builder, enum field_id field, struct range range)
{
	struct term term = { .kind = TERM_MATCH, .ranges = { builder->policy->ranges.count, 1 } };

	TRY(builder_push(builder, &builder->policy->ranges, range));
	return rule_add_test(builder, operand_of(field), term);
}

int rule_add_ct_states(struct builder *builder, unsigned int states, bool negated)
{
	const size_t first = builder->policy->ranges.count;

	for_each_ct_state(state)
		if (states & state)
			TRY(builder_push(builder, &builder->policy->ranges,
					 (struct range){ state, state }));
	return rule_add_test(builder, operand_of(FIELD_CT_STATE),
			     (struct term){ .kind = TERM_MATCH,
					    .negated = negated,
					    .ranges = builder_close_ranges(builder, first) });
}

struct slice builder_close_ranges(struct builder *builder, size_t first)
{
	struct policy *policy = builder->policy;
	size_t count = policy->ranges.count - first;

	if (count > 1)
		count = range_list_normalise(policy->ranges.at + first, count);
	policy->ranges.count = first + count;
	return (struct slice){ first, count };
}
