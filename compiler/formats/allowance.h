/* Limits the memory that reading a policy may take. A few bytes of rule text can expand to far
 * more, and gzip makes the file smaller still. */
#pragma once

#include "compiler/model/policy.h"

#define ALLOWANCE_DEFAULT_BYTES ((size_t)1 << 30)

/* Between allowance_start() and allowance_end(), this is the budget of the policy's arena. A reader
 * gives its own arenas the same budget. */
struct allowance {
	struct budget budget;
	struct policy *policy;
	const char *cure;
};

#define AUTO_ALLOWANCE CLEANUP(allowance_end)

/* The limit is @bytes or the default, whichever is larger. */
void allowance_start(struct allowance *allowance, struct policy *policy, size_t bytes,
		     const char *cure);
void allowance_end(struct allowance *allowance);

/* Returns -ENOMEM if @bytes more, allocated outside any arena, would exceed the allowance. */
int allowance_admit(const struct policy *policy, size_t bytes);

/* Returns a reader's @status. If memory ran out, it also reports where and why. @place's line may
 * be 0. */
int allowance_explain(const struct policy *policy, int status, struct place place,
		      struct diag *diag);
