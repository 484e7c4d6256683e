/* A flow: a policy as one list of steps, with its jumps written out. A packet tries the steps in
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
	MOVE_STATE, /* a limit or a set update, which later packets feel */
	MOVE_LOG,
	MOVE_COUNT,
	MOVE_NOTE, /* nothing, but a rule has matched */
};

enum rewritten {
	REWRITES_DSCP,
	REWRITES_SOURCE,
	REWRITES_DESTINATION,
	REWRITTEN
};

struct flow_step {
	bdd packets; /* as earlier steps have rewritten them */
	bdd bound;   /* holds them as they arrived */
	enum move move;
	bool ends_rule;	 /* to hit it is to match the whole rule */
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

/* The steps of a rule, and of the chain that it jumps to, on one way of getting there. */
struct visit {
	const struct rule *rule;
	const struct chain *chain, *base;
	const struct rule *caller; /* or NULL */
	uint32_t first, end;
	bdd context, matches;
	uint32_t next; /* visit of the rule, or NO_INDEX */
};

/* What a search can look for. */
enum step_group {
	STEPS_DECIDING,
	STEPS_NOT_ACCEPTING, /* of those */
	STEPS_NOT_DROPPING,
	STEPS_DIVERTING, /* skips and rewrites */
	STEPS_TURNING,	 /* those and decisions */
	STEPS_WATCHED,	 /* rewrites, state and logs */
	STEP_GROUPS
};

struct flow {
	const struct policy *policy;
	const struct compile_options *options;
	bool tells_rules_apart; /* two rules with one verdict are different decisions */
	struct scope scope;
	VEC(struct flow_step) steps;
	VEC(struct visit) visits;
	uint32_t *first_visit; /* by rule number; NO_INDEX if no loaded chain leads there */
	bdd interfaces;	       /* that some chain covers */
	struct step_index index;
	struct step_set groups[STEP_GROUPS];
};

/* Needs .policy and .options. */
int flow_build(struct flow *flow, struct space *space, enum open_sets open_sets, struct diag *diag);

#define for_each_visit(visit, flow, number)                                                    \
	for (const struct visit *visit = flow_visit(flow, (flow)->first_visit[number]); visit; \
	     visit = flow_visit(flow, visit->next))

static inline const struct visit *flow_visit(const struct flow *flow, uint32_t index)
{
	return index == NO_INDEX ? NULL : &flow->visits.at[index];
}
