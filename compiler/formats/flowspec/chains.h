/* Writes FlowSpec routes as nftables commands that fill a chain. */
#pragma once

#include "compiler/base/text.h"
#include "compiler/formats/flowspec/route.h"

/* Every generated rule's comment starts with this. */
#define FLOW_COMMENT_LEAD "flow"
/* The further chains that the routes need are named CHAIN.SOMETHING. */
#define FLOW_CHAIN_JOINT "."

struct flow_versions {
	bool ipv4, ipv6;
};

struct flow_place {
	const char *table; /* with its family, as in "inet filter" */
	const char *chain;
	struct flow_versions sees;
};

/* Sorts the routes, and sets .left_out of those that are past @most or would do nothing. */
void flow_routes_choose(struct flow_routes *routes, size_t most, struct flow_versions seen);

/* Writes the chosen routes. The chain must be empty, and no CHAIN.SOMETHING may exist yet. */
void flow_chains_print(struct text *out, const struct flow_routes *routes,
		       const struct flow_place *place);
