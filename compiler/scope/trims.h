/* Decides when to trim an IP packet's Ethernet padding. Linux trims it after the ingress hook. */
#pragma once

#include "compiler/scope/scope.h"

/* Whether @base sees IP packets without their Ethernet padding. */
static inline bool chain_sees_trimmed(const struct policy *policy, const struct chain *base)
{
	return base->hook > HOOK_INGRESS &&
	       !(table_families(policy, base->table) & FAMILY_BIT(FAMILY_OTHER));
}

/* Whether some base chain sees IP packets @trimmed, or if that is false, with their padding. */
bool some_base_sees(const struct scope *scope, bool trimmed);

/* Whether some base chains see an IP packet with its padding, and others without. */
bool trims_between_chains(const struct scope *scope);

/* Returns what the parser must trim before the first chain, as an enum trim. */
unsigned int trims_at_start(const struct scope *scope);
