/* nft 1.0.6 and iptables-nft 1.8.9 turn single values of neighbouring fields into one comparison,
 * and later versions mostly do not. The filter has to be right for both.
 *
 *	udp sport != 53 udp dport != 53		true if either port differs
 *	udp dport 2 notrack udp sport 1		no UDP packet is tracked
 *	tcp flags syn tcp window 0		true only if no other flag is set
 *
 * nft also keeps some wide pairs apart, such as two IPv4 addresses. That is not relied on. */
#include "compiler/prefilter/pass.h"

/* Whether the term is like "tcp flags syn", which the reader turns into a mask and "!= 0". */
static bool is_any_flag(const struct policy *policy, const struct term *term)
{
	const struct operand *operand = term_operand(policy, term, 0);

	return operand->field == FIELD_TCP_FLAGS && term->negated &&
	       operand->mask != operand_of(FIELD_TCP_FLAGS).mask &&
	       !policy->ranges.at[term->ranges.first].hi;
}

static bool is_single_value(const struct policy *policy, const struct term *term)
{
	const struct operand *operand;
	const struct range *value;
	enum field_base base;

	if (term->kind != TERM_MATCH || term->ranges.count != 1)
		return false;
	operand = term_operand(policy, term, 0);
	value = &policy->ranges.at[term->ranges.first];
	base = fields[operand->field].base;
	return value->lo == value->hi &&
	       (base == BASE_LINK || base == BASE_NETWORK || base == BASE_TRANSPORT) &&
	       !(operand_offset_bits(operand) % 8) && !(operand_width_bits(operand) % 8) &&
	       (operand->mask == low_bits(operand_width_bits(operand)) ||
		is_any_flag(policy, term));
}

static bool is_inequality(const struct policy *policy, const struct term *term)
{
	return term->negated && !is_any_flag(policy, term);
}

static bool may_merge(const struct policy *policy, const struct term *first,
		      const struct term *second)
{
	const struct operand *a, *b;

	if (!is_single_value(policy, first) || !is_single_value(policy, second))
		return false;
	a = term_operand(policy, first, 0);
	b = term_operand(policy, second, 0);
	return is_inequality(policy, first) == is_inequality(policy, second) &&
	       fields[a->field].base == fields[b->field].base &&
	       operand_offset_bits(a) + operand_width_bits(a) == operand_offset_bits(b) &&
	       operand_width_bits(a) + operand_width_bits(b) <= 128;
}

/* Whether the filter depends on which packets reach the term. */
static bool has_effect(const struct policy *policy, const struct term *term)
{
	if (term->kind == TERM_UNSUPPORTED)
		return policy->unsupported_terms.at[term->unsupported].kind != UNSUPPORTED_MATCH ||
		       policy->unsupported_terms.at[term->unsupported].meaning.changes;
	return term_traits(term) & TRAIT_CHANGES;
}

struct merging merging_of(const struct policy *policy, const struct rule *rule)
{
	const uint32_t count = rule->terms.count;
	struct merging merging = { 0 };
	bool is_unclear = false;
	const struct term *terms;
	uint64_t merged = 0;

	if (count < 2 || count > MERGING_TERMS_MAX)
		return merging;
	terms = &policy->terms.at[rule->terms.first];
	for (uint32_t i = 0; i < count; i++)
		for (uint32_t j = 0; j < count; j++)
			if (may_merge(policy, &terms[i], &terms[j]))
				merged |= 1ull << i | 1ull << j;
	for (uint32_t i = 0; i < count && merged >> i; i++) {
		const uint64_t bit = 1ull << i;

		if (!(merged & bit))
			is_unclear |= merged & (bit - 1) && has_effect(policy, &terms[i]);
		else if (is_any_flag(policy, &terms[i]))
			is_unclear = true;
		else if (terms[i].negated)
			merging.alternatives |= bit;
	}
	return is_unclear ? (struct merging){ .unknown = merged } : merging;
}

bool merging_hides(const struct policy *policy, const struct rule *rule, uint64_t hidden,
		   uint32_t index)
{
	if (rule->terms.count > MERGING_TERMS_MAX)
		return is_single_value(policy, &policy->terms.at[rule->terms.first + index]);
	return hidden >> index & 1;
}
