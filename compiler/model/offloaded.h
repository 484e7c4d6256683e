/* The copy of a firewall that "offload" keeps beside the user's own rules. Its tables are known by
 * their names, so that every form of a policy, its text included, keeps the two parts apart. */
#pragma once

#include "compiler/model/policy.h"

#define OFFLOADED_PREFIX "xdpcls-offload-"

static inline bool table_is_offloaded(const struct policy *policy, uint32_t table)
{
	const char *name = policy->tables.at[table].name;

	return name && !strncmp(name, OFFLOADED_PREFIX, strlen(OFFLOADED_PREFIX));
}

static inline bool chain_is_offloaded(const struct policy *policy, const struct chain *chain)
{
	return table_is_offloaded(policy, chain->table);
}
