/* The scope of a policy: which chains are loaded, in what order, and which frames each sees. */
#pragma once

#include "compiler/key/values.h"
#include "compiler/model/offloaded.h"
#include "compiler/model/options.h"
#include "compiler/scope/reach.h"

struct base {
	const struct chain *chain;
	unsigned int families; /* a FAMILY_BIT for each family that the chain sees */
	bool only_arp;
	bool confined;	/* it sees only the destinations in scope.local */
	bool offloaded; /* it is of a firewall's copy, which runs last and ignores the options */
};

/* Starts zeroed. */
struct scope {
	VEC(struct base) bases; /* in the order that a packet meets them */
	struct reach reach;
	unsigned int families; /* the union of theirs, without the offloaded ones */
	bool assumes_local;    /* some input chain is not confined by --local */
	struct values local[FAMILIES];
};

int scope_find(struct scope *scope, struct arena *arena, const struct policy *policy,
	       const struct compile_options *options, struct diag *diag);

/* Whether @options load the base chain @chain. */
bool scope_chooses(const struct policy *policy, const struct compile_options *options,
		   const struct chain *chain);
/* Whether @chain would be loaded by default if it were the only base chain. */
bool chain_is_eligible(const struct policy *policy, const struct chain *chain);

static inline bool chain_is_base(const struct chain *chain)
{
	return chain->hook != HOOK_NONE;
}

/* Whether @chain is a base chain that is loaded. */
static inline bool scope_has(const struct scope *scope, const struct chain *chain)
{
	return chain_is_base(chain) && scope->reach.facts &&
	       scope->reach.facts[chain - scope->reach.policy->chains.at].reached;
}
