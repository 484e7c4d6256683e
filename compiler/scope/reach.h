/* The chains that the loaded base chains lead to, and what is worth knowing before a jump. */
#pragma once

#include "compiler/model/term_traits.h"

struct chain_facts {
	bool reached, in_progress;
	bool changes;	 /* it, or a chain that it leads to, has a TRAIT_CHANGES */
	bool is_simple;	 /* only matches, counters, verdicts and jumps to simple chains */
	uint32_t height; /* of the jumps below it */
	uint32_t uses;
	uint32_t weight; /* its rules and their values, with those of each jump, up to UINT32_MAX */
};

/* Starts zeroed, but for .policy. */
struct reach {
	const struct policy *policy;
	struct chain_facts *facts; /* by chain */
	VEC(const struct rule *) rules;
};

/* Follows @base's jumps. Refuses a loop, and nesting past JUMP_DEPTH_MAX. */
int reach_add(struct reach *reach, struct arena *arena, const struct chain *base,
	      struct diag *diag);

static inline const struct term *rule_terms_end(const struct policy *policy,
						const struct rule *rule)
{
	return rule->terms.count ? policy->terms.at + rule->terms.first + rule->terms.count : NULL;
}

static inline const struct term *rule_terms_start(const struct policy *policy,
						  const struct rule *rule)
{
	return rule->terms.count ? policy->terms.at + rule->terms.first : NULL;
}

#define for_each_term(term, policy, rule)                              \
	for (const struct term *term = rule_terms_start(policy, rule); \
	     term && term != rule_terms_end(policy, rule); term++)
