/* Decision diagrams over a firewall's own matches. An inner node tests the matches of one rule, and
 * a leaf says what the filter does. Equal nodes are shared, and a test with equal branches is left
 * out, so rules that decide nothing vanish.
 *
 * No function here fails. Without memory or past the limit of work, one returns NODE_PASS or
 * another safe answer, and says so in the diagram. */
#pragma once

#include "compiler/base/digest.h"
#include "compiler/model/policy.h"

/* Indexes of diagram.nodes and diagram.conditions. A node's branches have lower ones. */
typedef uint32_t node_id;
typedef uint32_t condition_id;

#define NODE_PASS 0
#define CONDITION_TRUE 0
#define CONDITION_FALSE UINT32_MAX

/* From the one that spares the firewall most to the one that spares it least. */
enum outcome {
	OUTCOME_DROP,
	OUTCOME_REJECT,	      /* drop beyond the reject rate */
	OUTCOME_CHECK_COOKIE, /* an ACK for a SYN proxy: drop it unless its cookie is good */
	OUTCOME_ANSWER_SYN,
	OUTCOME_PASS,
	OUTCOMES,
};

/* What the connection table must say for an outcome to apply. Otherwise the packet passes. */
enum lookup {
	LOOKUP_NONE,
	LOOKUP_NEW, /* it has no entry, or an unanswered one */
	LOOKUP_NO_ENTRY,
	LOOKUPS,
};

#define LEAF_BIT(outcome, lookup) (1u << (OUTCOMES * (lookup) + (outcome)))
#define LEAVES_WITH_LOOKUP(lookup) (((1u << OUTCOME_PASS) - 1) << OUTCOMES * (lookup))
#define LEAVES_WITH_OUTCOME(outcome)                                      \
	(LEAF_BIT(outcome, LOOKUP_NONE) | LEAF_BIT(outcome, LOOKUP_NEW) | \
	 LEAF_BIT(outcome, LOOKUP_NO_ENTRY))

/* Where in the firewall a condition or a leaf comes from. */
struct provenance {
	const struct chain *chain;
	const struct rule *rule; /* NULL for a policy, or for a test that only the filter has */
};

struct condition {
	struct provenance origin;
	const struct term *tests; /* all must hold */
	uint32_t n_tests;
	uint32_t rank; /* packets meet conditions roughly in this order */
};

struct leaf {
	struct provenance origin;
	enum outcome outcome;
	enum lookup lookup;
	uint32_t synproxy;
};

struct node {
	condition_id condition; /* CONDITION_TRUE in a leaf */
	node_id yes, no;
	uint32_t leaf;	     /* an index of diagram.leaves */
	unsigned int leaves; /* a LEAF_BIT() for each that the node leads to */
};

struct diagram {
	const struct policy *policy; /* which holds the operands and ranges of the tests */
	struct arena *arena;
	VEC(struct node) nodes;
	VEC(struct leaf) leaves;
	VEC(struct condition) conditions;
	VEC(struct pair) pending;
	struct digest_map known, combined;
	size_t work_left, skips_left;
	bool no_memory, gave_up;
};

int diagram_init(struct diagram *diagram, const struct policy *policy, struct arena *arena);

/* Takes @amount from .work_left. Returns false if there is too little, or no memory. */
bool diagram_spend(struct diagram *diagram, size_t amount);

/* Copies the tests. */
condition_id diagram_condition(struct diagram *diagram, struct condition condition);
node_id diagram_leaf(struct diagram *diagram, struct leaf leaf);
node_id diagram_test(struct diagram *diagram, condition_id condition, node_id yes, node_id no);
/* The same, but the rules with which both branches begin come first, and so appear once. */
node_id diagram_test_late(struct diagram *diagram, condition_id condition, node_id yes, node_id no);

/* What is safe if the firewall may do either @a or @b. A drop is credited to @a if both drop. */
node_id diagram_either(struct diagram *diagram, node_id a, node_id b);
/* The more useful of @a and @b for each packet, if both are safe. */
node_id diagram_best(struct diagram *diagram, node_id a, node_id b);

static inline const struct leaf *diagram_leaf_at(const struct diagram *diagram, node_id id)
{
	const struct node *node = &diagram->nodes.at[id];

	return node->condition == CONDITION_TRUE ? &diagram->leaves.at[node->leaf] : NULL;
}
