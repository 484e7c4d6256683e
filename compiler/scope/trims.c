#include "compiler/scope/trims.h"

#include "maps/root.h"

bool some_base_sees(const struct scope *scope, bool trimmed)
{
	vec_for_each(base, &scope->bases)
		if (base->families & FAMILIES_IP &&
		    chain_sees_trimmed(scope->reach.policy, base->chain) == trimmed)
			return true;
	return false;
}

bool trims_between_chains(const struct scope *scope)
{
	return some_base_sees(scope, true) && some_base_sees(scope, false);
}

static bool is_bare_list(const struct scope *scope)
{
	const struct chain *chain = scope->bases.at->chain;
	const char *table = scope->reach.policy->tables.at[chain->table].name;

	return (scope->bases.count == 1 || scope->bases.at[1].offloaded) &&
	       chain->hook == HOOK_PREROUTING && !strcmp(table ?: BARE_TABLE_NAME, BARE_TABLE_NAME);
}

static bool verdicts_depend_on_length(const struct policy *policy)
{
	vec_for_each(operand, &policy->operands)
		if (operand->field == FIELD_META_LENGTH)
			return true;
	vec_for_each(limit, &policy->limits)
		if (limit->in_bytes)
			return true;
	return policy->quotas.count;
}

unsigned int trims_at_start(const struct scope *scope)
{
	if (!some_base_sees(scope, true) || some_base_sees(scope, false))
		return 0;
	/* Scripts rely on a bare list's counters to count whole frames. */
	if (is_bare_list(scope) && !verdicts_depend_on_length(scope->reach.policy))
		return TRIM_FIELDS;
	return TRIM_ALL;
}
