/* The traits of each kind of term, so that most passes need no switch on the kind. */
#pragma once

#include "compiler/model/policy.h"

enum term_trait {
	TRAIT_MATCH = 1 << 0,	  /* only tests the packet */
	TRAIT_OPERAND = 1 << 1,	  /* needs the packet to have its one operand */
	TRAIT_SET = 1 << 2,	  /* needs the packet to have every field of term_set()'s key */
	TRAIT_JUMP = 1 << 3,	  /* leads to .chain */
	TRAIT_LEAVES = 1 << 4,	  /* leaves its chain without a verdict */
	TRAIT_DECIDES = 1 << 5,	  /* gives a verdict, and the rule ends there */
	TRAIT_STATEMENT = 1 << 6, /* compiler/emit/statements.h writes its op */
	TRAIT_MAY_FAIL = 1 << 7,  /* may be false at run time, which skips the rest of the rule */
	/* Changes what later matches see: KEY_DSCP, the frame or a live set. */
	TRAIT_CHANGES = 1 << 8,
};

/* The table is a switch, so that a kind without a row fails the build. */
static inline unsigned int term_traits(const struct term *term)
{
	/* clang-format off */
	/* NOLINTBEGIN(bugprone-branch-clone): one row for each kind */
	switch (term->kind) {
	case TERM_MATCH:         return TRAIT_MATCH | TRAIT_OPERAND;
	case TERM_IN_SET:        return TRAIT_MATCH | TRAIT_SET;
	case TERM_COUNTER:       return 0;
	case TERM_VERDICT:       return TRAIT_DECIDES;
	case TERM_JUMP:          return TRAIT_JUMP;
	case TERM_GOTO:          return TRAIT_JUMP | TRAIT_LEAVES;
	case TERM_RETURN:        return TRAIT_LEAVES;
	case TERM_CONTINUE:      return 0;
	case TERM_VMAP:          return TRAIT_SET;
	case TERM_NAMED_COUNTER: return 0;
	case TERM_LIMIT:         return TRAIT_STATEMENT | TRAIT_MAY_FAIL;
	case TERM_QUOTA:         return TRAIT_STATEMENT | TRAIT_MAY_FAIL;
	case TERM_SET_UPDATE:    return TRAIT_STATEMENT | TRAIT_MAY_FAIL | TRAIT_CHANGES | TRAIT_SET;
	case TERM_SET_DSCP:      return TRAIT_STATEMENT | TRAIT_CHANGES | TRAIT_OPERAND;
	case TERM_SET_ETHER:     return TRAIT_STATEMENT | TRAIT_CHANGES;
	case TERM_FWD:           return TRAIT_STATEMENT | TRAIT_DECIDES;
	case TERM_LOG:           return TRAIT_STATEMENT;
	case TERM_SYNPROXY:      return TRAIT_STATEMENT | TRAIT_DECIDES;
	case TERM_NOTRACK:       return TRAIT_STATEMENT | TRAIT_CHANGES;
	case TERM_UNSUPPORTED:       return 0;
	}
	/* NOLINTEND(bugprone-branch-clone) */
	/* clang-format on */
	__builtin_unreachable();
}

static inline bool term_is_match(const struct term *term)
{
	return term_traits(term) & TRAIT_MATCH;
}

static inline bool term_is_jump(const struct term *term)
{
	return term_traits(term) & TRAIT_JUMP;
}

static inline bool term_is_statement(const struct term *term)
{
	return term_traits(term) & TRAIT_STATEMENT;
}

/* Whether a match also adds to the counter of the element that it finds, as in nftables. */
static inline bool term_counts_element(const struct policy *policy, const struct term *term)
{
	return term->kind == TERM_IN_SET && !term->negated && set_is_live(term_set(policy, term)) &&
	       set_has_counters(policy, term_set(policy, term));
}

static inline unsigned int term_count_operands(const struct policy *policy, const struct term *term)
{
	if (term_traits(term) & TRAIT_SET)
		return term_set(policy, term)->n_keys;
	return !!(term_traits(term) & TRAIT_OPERAND);
}

/* Whether the term can be false, so that the terms after it see fewer packets. */
static inline bool term_may_stop(const struct term *term)
{
	return term_traits(term) & (TRAIT_OPERAND | TRAIT_SET | TRAIT_MAY_FAIL);
}
