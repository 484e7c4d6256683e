/* Where a packet loses its padding. Linux cuts it off after the ingress hook. */
#pragma once

#include "compiler/scope/scope.h"

static inline bool chain_sees_trimmed(const struct policy *policy, const struct chain *base)
{
	return base->hook > HOOK_INGRESS &&
	       !(table_families(policy, base->table) & FAMILY_BIT(FAMILY_OTHER));
}

bool some_base_sees(const struct scope *scope, bool trimmed);

/* Whether some base chains see an IP packet with its padding, and others without. */
bool trims_between_chains(const struct scope *scope);

/* What the parser is to trim, as an enum trim. */
unsigned int trims_at_start(const struct scope *scope);
