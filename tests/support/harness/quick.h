/* For random tests that do less under "make test". The Makefile finds the tests that include this
 * header, and "make test-slow" runs them again in full. */
#pragma once

#include "tests/support/harness/chance.h"

static inline bool is_quick(void)
{
	const char *quick = getenv("QUICK");

	return quick && *quick;
}

/* Like rounds_of(), but a quick run takes a fifth of the rounds. */
static inline size_t quick_rounds_of(size_t usual)
{
	return rounds_of(is_quick() ? usual / 5 : usual);
}
