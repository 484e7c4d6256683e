/* Finds the chains reachable from the loaded base chains, and the facts needed to compile jumps. */
#pragma once

#include "compiler/model/term_traits.h"

struct chain_facts {
	bool reached, in_progress;
	bool changes;	      /* it, or a chain that it leads to, has a TRAIT_CHANGES */
	bool is_simple;	      /* has only matches, counters, verdicts and jumps to simple chains */
	bool reads_conntrack; /* it does, or a chain that it leads to */
	uint32_t height;      /* the deepest nesting of jumps below it */
	uint32_t uses;
	uint32_t weight; /* the count of its rules and values, plus each jump's weight; saturates */
};

/* Set .policy and zero the rest. */
struct reach {
	const struct policy *policy;
	struct chain_facts *facts; /* by chain */
	VEC(const struct rule *) rules;
	bool reads_conntrack;	/* one of those rules does */
	bool needs_exact_state; /* one of the user's own rules tests the state or answers SYNs */
	bool has_notrack;	/* so a TCP segment that misses and is no SYN is invalid */
};

/* Adds @base and the chains that it reaches. Refuses a loop, or nesting past JUMP_DEPTH_MAX. */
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
