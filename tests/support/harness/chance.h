/* Conveniences over the harness's random stream. */
#pragma once

#include "tests/support/harness/harness.h"

#define ONE_OF(...)                                         \
	({                                                  \
		const uint32_t choices[] = { __VA_ARGS__ }; \
		choices[random_below(ARRAY_SIZE(choices))]; \
	})

static inline bool one_in(uint64_t odds)
{
	return random_below(odds) == 0;
}

/* How often to repeat a trial: @usual times $ROUNDS, which may be a fraction, and at least once. */
static inline size_t rounds_of(size_t usual)
{
	const char *factor = getenv("ROUNDS");

	return (size_t)(usual * (factor ? strtod(factor, NULL) : 1)) ?: 1;
}
