/* The place of the routes in the running policy: a chain, in each table that has its name. */
#pragma once

#include "compiler/formats/flowspec/chains.h"
#include "loader/api/handles.h"

/* Starts zeroed, but for the first three. */
struct followed_chain {
	struct xdpcls_instance *instance;
	const char *name;
	size_t most_routes;
	struct flow_versions sees;
	uint64_t policy;	/* the id of the one that was last looked at */
	u128 commands, content; /* digests of what was last written, and of what that became */
};

/* Fails unless routes can be put in force in the chain. */
int followed_chain_check(struct followed_chain *chain, struct xdpcls_diag *diag);
/* Whether another policy has come since the last followed_chain_fill(). */
bool followed_chain_is_suspect(const struct followed_chain *chain);
/* Chooses among @routes, and makes the chain hold just those with one update, unless it does. */
int followed_chain_fill(struct followed_chain *chain, struct flow_routes *routes,
			struct xdpcls_diag *diag);
