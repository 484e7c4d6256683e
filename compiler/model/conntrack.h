/* The terms that test a packet's connection, which only a lookup in the kernel can answer. */
#pragma once

#include "compiler/model/term_traits.h"

#define for_each_ct_state(state)                                                  \
	for (unsigned int state = CT_INVALID; state <= CT_UNTRACKED; state <<= 1) \
		if (state & CT_ANY)

static inline bool field_is_conntrack(enum field_id field)
{
	return field == FIELD_CT_STATE || field == FIELD_CT_CONFIRMED;
}

static inline bool term_reads_conntrack(const struct policy *policy, const struct term *term)
{
	for (unsigned int i = 0; i < term_count_operands(policy, term); i++)
		if (field_is_conntrack(term_operand(policy, term, i)->field))
			return true;
	return false;
}

/* The states whose value, ANDed with @mask, is in one of the ranges. */
static inline unsigned int ct_states_among(const struct range *ranges, size_t count, u128 mask)
{
	unsigned int states = 0;

	for_each_ct_state(state)
		for (size_t i = 0; i < count; i++)
			if (ranges[i].lo <= (state & mask) && (state & mask) <= ranges[i].hi)
				states |= state;
	return states;
}

/* The states in which @term, a TERM_MATCH on FIELD_CT_STATE, is true. */
static inline unsigned int term_ct_states(const struct policy *policy, const struct term *term)
{
	const unsigned int states =
		term->ranges.count ?
			ct_states_among(&policy->ranges.at[term->ranges.first], term->ranges.count,
					term_operand(policy, term, 0)->mask) :
			0;

	return term->negated ? states ^ CT_ANY : states;
}
