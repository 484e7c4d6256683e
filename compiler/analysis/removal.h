/* Asks what one rule does, and what would change without it. Functions that return int give 1 for
 * yes, 0 for no, or a negative errno. */
#pragma once

#include "compiler/analysis/search.h"

/* Initialise with removal_start(). Must not move. The views differ only while a rule is tested. */
struct removal {
	struct search *search;
	const struct flow *flow;
	struct view with, without;
	bool ignores_counters; /* counting does not count as an effect */
};

int removal_start(struct removal *removal, struct search *search, const struct flow *flow,
		  struct arena *arena);
/* Takes a rule out of a view, with the chains that it jumps to, or puts it back. */
void removal_mark(const struct removal *removal, struct view *view, uint32_t number, bool removed);

/* Whether some packet reaches and matches the rule. If so, it is in search.found. */
int rule_can_match(struct removal *removal, uint32_t number);
/* Whether the rule counts, logs, limits or rewrites some packet. */
int rule_has_effect(struct removal *removal, uint32_t number);
/* Whether removing the rule would change some packet's verdict, limits, logs or rewrites. */
int rule_is_needed(struct removal *removal, uint32_t number);

/* Whether the rule only counts, logs or the like, and lets every packet continue. */
bool rule_is_for_effect(const struct flow *flow, uint32_t number);
/* Whether the rule, or a chain that it jumps to, rewrites packets or uses state. With
 * @but_own_limit, a limit that no other rule uses is ignored. */
bool rule_keeps_state(const struct flow *flow, uint32_t number, bool but_own_limit);
/* Whether the rule uses a verdict map that is still empty. */
bool rule_awaits_map(const struct flow *flow, uint32_t number);

#define for_each_step_of(at, visit, flow, number) \
	for_each_visit(visit, flow, number)       \
		for (uint32_t at = (visit)->first; at < (visit)->end; at++)

static inline bool step_ends(const struct flow_step *step, const struct visit *visit)
{
	return step->ends_rule && step->rule == visit->rule;
}

/* Whether a packet that hits @step never reaches the rule after @visit's. */
static inline bool step_leaves(const struct flow_step *step, const struct visit *visit)
{
	return step->move == MOVE_DECIDE || (step->move == MOVE_SKIP && step->target > visit->end);
}
