/* Numbers each mention of a random number among those with the same range. "explain" reads a policy
 * back from its printed text and must draw as the image does, so the numbers cannot depend on the
 * order of the file. They also let "diff" pair the mentions of two policies. */
#include "compiler/base/digest.h"
#include "compiler/formats/nft/parser.h"
#include "compiler/model/term_traits.h"

static int compare_chains(const void *first, const void *second, void *context)
{
	const struct policy *policy = context;
	const struct chain *a = &policy->chains.at[*(const uint32_t *)first];
	const struct chain *b = &policy->chains.at[*(const uint32_t *)second];
	const struct table *of_a = &policy->tables.at[a->table],
			   *of_b = &policy->tables.at[b->table];

	return ((int)of_a->family - (int)of_b->family) ?:
		       strcmp(of_a->name ?: BARE_TABLE_NAME, of_b->name ?: BARE_TABLE_NAME) ?:
		       strcmp(a->name ?: BARE_CHAIN_NAME, b->name ?: BARE_CHAIN_NAME);
}

static int number_rule(struct parser *p, struct digest_map *counts, const struct rule *rule)
{
	struct policy *policy = p->policy;

	for (uint32_t at = 0; at < rule->terms.count; at++) {
		const struct term *term = &policy->terms.at[rule->terms.first + at];

		for (unsigned int i = 0; i < term_count_operands(policy, term); i++) {
			struct operand *operand = (struct operand *)term_operand(policy, term, i);
			uint32_t *count;

			if (!field_is_random(operand->field))
				continue;
			count = digest_map_at(&p->scratch, counts,
					      digest_add(operand->modulus, &operand->lowest,
							 sizeof(operand->lowest)));
			if (!count)
				return diag_no_memory(p->lexer.diag);
			operand->selector = (*count)++;
		}
	}
	return 0;
}

int draws_number(struct parser *p)
{
	struct policy *policy = p->policy;
	struct digest_map counts = { 0 };
	bool has_draws = false;
	uint32_t *order;

	vec_for_each(operand, &policy->operands)
		has_draws |= field_is_random(operand->field);
	if (!has_draws || !policy->chains.count)
		return 0;
	order = arena_new(&p->scratch, uint32_t, policy->chains.count);
	if (!order)
		return diag_no_memory(p->lexer.diag);
	for (uint32_t i = 0; i < policy->chains.count; i++)
		order[i] = i;
	qsort_r(order, policy->chains.count, sizeof(*order), compare_chains, policy);
	for (uint32_t i = 0; i < policy->chains.count; i++)
		vec_for_each(rule, &policy->chains.at[order[i]].rules)
			TRY(number_rule(p, &counts, rule));
	return 0;
}
