/* The memory that reading may take. A few bytes of text can stand for far more, and gzip makes a
 * small file of both. */
#pragma once

#include "compiler/model/policy.h"

#define ALLOWANCE_DEFAULT_BYTES ((size_t)1 << 30)

/* While it lasts, it is the budget of the policy's arena. A reader gives its own arenas the same.
 */
struct allowance {
	struct budget budget;
	struct policy *policy;
	const char *cure;
};

#define AUTO_ALLOWANCE CLEANUP(allowance_end)

/* It is never less than the default. */
void allowance_start(struct allowance *allowance, struct policy *policy, size_t bytes,
		     const char *cure);
void allowance_end(struct allowance *allowance);

/* Returns -ENOMEM if @bytes more, which are taken outside any arena, would pass the allowance. */
int allowance_admit(const struct policy *policy, size_t bytes);

/* Passes on a reader's @status, but says where and why if memory ran out. The line may be 0. */
int allowance_explain(const struct policy *policy, int status, struct place place,
		      struct diag *diag);
