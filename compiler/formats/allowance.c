#include "compiler/formats/allowance.h"

#define OVER "the rules take more memory than the limit of %zu MiB" HELP "%s"

void allowance_start(struct allowance *allowance, struct policy *policy, size_t bytes,
		     const char *cure)
{
	allowance->budget.limit_bytes = MAX(bytes, ALLOWANCE_DEFAULT_BYTES);
	allowance->policy = policy;
	allowance->cure = cure;
	policy->arena.budget = &allowance->budget;
}

void allowance_end(struct allowance *allowance)
{
	if (allowance->policy)
		allowance->policy->arena.budget = NULL;
}

int allowance_admit(const struct policy *policy, size_t bytes)
{
	struct budget *budget = policy->arena.budget;

	if (!budget || budget->used_bytes + bytes <= budget->limit_bytes)
		return 0;
	budget->wanted_bytes = budget->used_bytes + bytes;
	return -ENOMEM;
}

int allowance_explain(const struct policy *policy, int status, struct place place,
		      struct diag *diag)
{
	const struct allowance *allowance = (const struct allowance *)policy->arena.budget;
	size_t limit_mib;

	if (status != -ENOMEM || !allowance)
		return status;
	limit_mib = allowance->budget.limit_bytes >> 20;
	if (!allowance->budget.wanted_bytes)
		return diag_system(diag, -ENOMEM,
				   "out of memory while reading %s, below the limit of %zu MiB" HELP
				   "give xdpcls more memory, or check that it is a rule file",
				   place.file, limit_mib);
	if (!place.line)
		return diag_fail(diag, -E2BIG, "%s: " OVER, place.file, limit_mib, allowance->cure);
	diag_record(diag, BLAME_INPUT, &place, OVER, limit_mib, allowance->cure);
	return -E2BIG;
}
