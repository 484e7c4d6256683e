/* Adds a rule's matches to a condition, as factors. */
#pragma once

#include "compiler/lower/condition.h"
#include "compiler/lower/interfaces.h"

/* The key holds class numbers in place of TCP flags and interface names. These define them. */
struct classes {
	uint8_t tcp[256];
	struct interfaces interfaces;
	bool may_be_invalid; /* as reach.has_notrack */
};

/* Whether a stage has enough dimensions for the condition and one more term of @n_keys operands. */
bool condition_has_room(const struct condition *condition, unsigned int n_keys);

/* Whether the match's answer depends on a conntrack lookup. "ct state invalid" seldom does. */
bool match_needs_conntrack(const struct match *match, const struct policy *policy,
			   const struct classes *classes, enum family family);

/* These return 0, -ENOMEM, or -E2BIG past BOXES_MAX. condition_add_operands() requires only that
 * the packet has the term's operands. */
int condition_add_match(struct condition *condition, const struct match *match,
			const struct policy *policy, const struct classes *classes);
int condition_add_operands(struct condition *condition, const struct policy *policy,
			   const struct term *term);
