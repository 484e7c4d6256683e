/* Writes routes into the running policy: into the followed chain, in each table that has it. */
#pragma once

#include "compiler/formats/flowspec/chains.h"
#include "loader/api/handles.h"

/* Set the first three members, and zero the rest. */
struct followed_chain {
	struct xdpcls_instance *instance;
	const char *name;
	size_t most_routes;
	struct flow_versions sees;
	uint64_t policy;	/* the id of the policy that was last read */
	u128 commands, content; /* digests of the last commands, and of the resulting rules */
};

/* Fails unless routes can be put in force in the chain. */
int followed_chain_check(struct followed_chain *chain, struct xdpcls_diag *diag);
/* Whether the policy has changed since the last followed_chain_fill(). */
bool followed_chain_policy_changed(const struct followed_chain *chain);
/* Selects among @routes, and makes the chain hold exactly those, in one update. Does nothing if it
 * already does. */
int followed_chain_fill(struct followed_chain *chain, struct flow_routes *routes,
			struct xdpcls_diag *diag);
