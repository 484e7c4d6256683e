/* From matches to the factors of a condition. */
#pragma once

#include "compiler/lower/condition.h"
#include "compiler/lower/interfaces.h"

/* What the key holds in place of TCP flags and of an interface's name. */
struct classes {
	uint8_t tcp[256];
	struct interfaces interfaces;
};

/* Whether one stage can test the condition and any further term of @n_keys operands. */
bool condition_has_room(const struct condition *condition, unsigned int n_keys);

/* These return 0, -ENOMEM, or -E2BIG past BOXES_MAX. The second asks only that the packet has
 * the term's operands. */
int condition_add_match(struct condition *condition, const struct match *match,
			const struct policy *policy, const struct classes *classes);
int condition_add_operands(struct condition *condition, const struct policy *policy,
			   const struct term *term);
