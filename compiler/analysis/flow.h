/* A flow: a policy as one list of steps, with its jumps inlined. A packet tries the steps in
 * order, and hits those whose set it is in.
 *
 *   tcp dport 22 jump { ip saddr A return; drop }      0  tcp 22         note
 *   policy accept                                      1  tcp 22 and A   skip to 3
 *                                                      2  tcp 22         drop
 *                                                      3  any            accept */
#pragma once

#include "compiler/analysis/step_index.h"
#include "compiler/analysis/terms.h"
#include "compiler/scope/scope.h"

#define FLOW_STEPS_MAX (1u << 22)

enum move {
	MOVE_DECIDE,
	MOVE_SKIP,
	MOVE_REWRITE,
	MOVE_STATE, /* a limit or a set update, which affects later packets */
	MOVE_LOG,
	MOVE_COUNT,
	MOVE_NOTE, /* only records that a rule matched */
};

enum rewritten {
	REWRITES_DSCP,
	REWRITES_SOURCE,
	REWRITES_DESTINATION,
	REWRITES_STATE,
	REWRITTEN
};

struct flow_step {
	bdd packets; /* the packets that hit it, after earlier rewrites */
	bdd bound;   /* a superset of those packets as they arrived */
	enum move move;
	bool ends_rule;	 /* a packet that hits it has matched the whole rule */
	uint32_t target; /* of a skip */
	uint32_t bypass; /* the first later step that a skip from before this one leads to */
	enum verdict verdict;
	enum rewritten field;
	bdd value;		   /* a cube */
	uint64_t identity;	   /* of a decision or a use of state, equal across policies */
	const struct chain *chain; /* NULL at the end, for packets that no chain decided */
	const struct rule *rule;   /* NULL for the chain's policy */
	const struct term *term;
};

/* One inlined copy of a rule: its steps, and those of the chain that it jumps to. */
struct visit {
	const struct rule *rule;
	const struct chain *chain, *base;
	const struct rule *caller; /* or NULL */
	uint32_t first, end;
	bdd context, matches;
	uint32_t next; /* the rule's next visit, or NO_INDEX */
};

/* The groups of steps that a search can look for. */
enum step_group {
	STEPS_DECIDING,
	STEPS_NOT_ACCEPTING, /* deciding steps that do not accept */
	STEPS_NOT_DROPPING,
	STEPS_DIVERTING, /* skips and rewrites */
	STEPS_TURNING,	 /* skips, rewrites and decisions */
	STEPS_WATCHED,	 /* rewrites, state and logs */
	STEP_GROUPS
};

struct flow {
	const struct policy *policy;
	const struct compile_options *options;
	bool tells_rules_apart; /* rules with the same verdict count as different decisions */
	struct scope scope;
	VEC(struct flow_step) steps;
	VEC(struct visit) visits;
	uint32_t *first_visit; /* by rule number; NO_INDEX if no loaded chain leads there */
	bdd interfaces;	       /* the interfaces that some chain covers */
	struct step_index index;
	struct step_set groups[STEP_GROUPS];
};

/* Set .policy and .options first. */
int flow_build(struct flow *flow, struct space *space, enum open_sets open_sets, struct diag *diag);

#define for_each_visit(visit, flow, number)                                                    \
	for (const struct visit *visit = flow_visit(flow, (flow)->first_visit[number]); visit; \
	     visit = flow_visit(flow, visit->next))

static inline const struct visit *flow_visit(const struct flow *flow, uint32_t index)
{
	return index == NO_INDEX ? NULL : &flow->visits.at[index];
}
