#include "compiler/analysis/removal.h"

#include "compiler/analysis/compare.h"

int removal_start(struct removal *removal, struct search *search, const struct flow *flow,
		  struct arena *arena)
{
	*removal = (struct removal){ search, flow, { flow }, { flow } };
	TRY(step_set_start(&removal->with.removed, arena, &flow->index));
	return step_set_start(&removal->without.removed, arena, &flow->index);
}

/* Steps that were removed from .with stay removed. */
void removal_mark(const struct removal *removal, struct view *view, uint32_t number, bool removed)
{
	for_each_step_of(at, visit, removal->flow, number)
		step_set_put(&view->removed, at,
			     removed || step_set_has(removal->with.removed, at));
}

static int is_hit(struct removal *removal, uint32_t step)
{
	const struct question question = question_of_step(&removal->with, step);

	return step_set_has(removal->with.removed, step) ?
		       0 :
		       search_answer(removal->search, &question);
}

int rule_can_match(struct removal *removal, uint32_t number)
{
	int found = 0;

	for_each_step_of(at, visit, removal->flow, number)
		if (!found && step_ends(&removal->flow->steps.at[at], visit))
			found = is_hit(removal, at);
	return found;
}

static bool step_has_effect(const struct removal *removal, const struct flow_step *step)
{
	return step->term && !(removal->ignores_counters && step->term->kind == TERM_COUNTER);
}

int rule_has_effect(struct removal *removal, uint32_t number)
{
	int found = 0;

	for_each_step_of(at, visit, removal->flow, number)
		if (!found && step_has_effect(removal, &removal->flow->steps.at[at]))
			found = is_hit(removal, at);
	return found;
}

int rule_is_needed(struct removal *removal, uint32_t number)
{
	struct comparison comparison = { removal->search, { &removal->with, &removal->without } };
	int found = 0;

	removal_mark(removal, &removal->without, number, true);
	for_each_step_of(at, visit, removal->flow, number)
		if (!found && step_leaves(&removal->flow->steps.at[at], visit) &&
		    !step_set_has(removal->with.removed, at))
			found = compare_at(&comparison, 0, at);
	removal_mark(removal, &removal->without, number, false);
	return found;
}

bool rule_is_for_effect(const struct flow *flow, uint32_t number)
{
	bool has_statement = false;

	for_each_step_of(at, visit, flow, number) {
		if (step_leaves(&flow->steps.at[at], visit))
			return false;
		has_statement |= flow->steps.at[at].term != NULL;
	}
	return has_statement;
}

bool rule_keeps_state(const struct flow *flow, uint32_t number, bool but_own_limit)
{
	for_each_step_of(at, visit, flow, number) {
		const struct flow_step *step = &flow->steps.at[at];

		if (step->move != MOVE_REWRITE && step->move != MOVE_STATE)
			continue;
		if (!but_own_limit || step->rule != visit->rule || step->term->kind != TERM_LIMIT ||
		    flow->policy->limits.at[step->term->limit].name)
			return true;
	}
	return false;
}

bool rule_awaits_map(const struct flow *flow, uint32_t number)
{
	for_each_visit(visit, flow, number)
		for_each_term(term, flow->policy, visit->rule)
			if (term->kind == TERM_VMAP && !set_count(term_set(flow->policy, term)))
				return true;
	return false;
}
