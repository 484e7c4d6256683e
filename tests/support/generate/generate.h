/* Generates random policies for the oracle, and frames that probe them, from the harness's random
 * stream. */
#pragma once

#include "tests/support/oracle/oracle.h"

struct policy_shape {
	const char *name;
	size_t rules;
	size_t matches_max; /* in a rule */
	size_t list_max;    /* elements in a list; 0 for no lists */
	const char *fields; /* the names that rules may use, or NULL for all */
	bool plain;	    /* no negation, no address range, and a verdict in every rule */
	bool stateful;	    /* some rules test the state of the connection */
};

/* The caller frees the policy's arena. */
void generate_policy(struct oracle_policy *policy, const struct policy_shape *shape);

/* Builds a frame at the edges of some rule's ranges. It is sometimes wrapped in more headers,
 * fragmented or damaged. */
void generate_frame(const struct oracle_policy *policy, struct built_frame *frame);

/* One of the few values that rules and frames share, so that they overlap. */
u128 generate_value(const struct oracle_field *field);
