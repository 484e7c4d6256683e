#include "compiler/analysis/compare.h"

static const struct flow_step *step_of(const struct comparison *comparison, int side, uint32_t at)
{
	return &comparison->views[side]->flow->steps.at[at];
}

static uint32_t twin_of(const struct comparison *comparison, int side, uint32_t at)
{
	return comparison->twins[side] ? comparison->twins[side][at] : at;
}

static int look_for(struct comparison *comparison, const struct divergence *divergence)
{
	int found;

	if (comparison->is_known && comparison->is_known(comparison, divergence))
		return 0;
	found = search_answer(comparison->search, &divergence->question);
	return found > 0 && comparison->found ? comparison->found(comparison, divergence) : found;
}

static void span_begin_after(struct span_of_steps *span, const struct flow *flow, uint32_t at)
{
	const struct flow_step *step = &flow->steps.at[at];
	const bool catches = step->move == MOVE_DECIDE && step->packets == step->bound;

	span->after = MAX(span->after, at);
	span->before = MIN(span->before, catches ? step->bypass : 0);
}

/* Finds the other side's steps that the packets of @step never reach. A rule may have been split or
 * reworded, so a step without a twin needs a search. */
static struct span_of_steps find_unreached(struct comparison *comparison, int side, uint32_t step)
{
	const struct view *other = comparison->views[!side];
	const uint32_t twin = twin_of(comparison, side, step);
	const struct question passing =
		question_with((struct question){ step_of(comparison, side, step)->bound }, other,
			      other->flow->steps.count - 1, false);
	struct span_of_steps span = { 0, NO_INDEX, true };

	if (twin != NO_INDEX)
		span_begin_after(&span, other->flow, twin);
	else if (search_answer(comparison->search, &passing))
		span.before = 0;
	else
		vec_for_each(obstacle, &comparison->search->obstacles)
			span_begin_after(&span, other->flow, *obstacle);
	return span;
}

/* Whether the other side decides all the packets of @step before they reach its step @rival. */
static bool is_forestalled(struct comparison *comparison, int side, uint32_t step, uint32_t rival)
{
	struct span_of_steps *span;

	if (!comparison->unreached[side])
		return false;
	span = &comparison->unreached[side][step];
	if (!span->is_known)
		*span = find_unreached(comparison, side, step);
	return span->after < rival && rival < span->before;
}

static enum step_group rivals_of(const struct flow *flow, const struct flow_step *step)
{
	if (step->verdict > VERDICT_ACCEPT || flow->tells_rules_apart)
		return STEPS_DECIDING;
	return step->verdict == VERDICT_ACCEPT ? STEPS_NOT_ACCEPTING : STEPS_NOT_DROPPING;
}

/* Searches for another decision on the other side. @question has @step of @side as a goal. */
static int compare_decision(struct comparison *comparison, int side, uint32_t step,
			    const struct question *question, uint32_t from)
{
	const struct flow_step *ours = step_of(comparison, side, step);
	const struct view *other = comparison->views[!side];
	AUTO_DECIDERS struct deciders deciders;
	uint32_t rival;
	int ended = 0;

	deciders_start(&deciders, comparison->search, other, question->packets,
		       rivals_of(other->flow, ours), from);
	while (!ended && deciders_next(&deciders, &rival)) {
		struct divergence divergence = { .question = question_with(*question, other, rival,
									   false) };

		if (step_of(comparison, !side, rival)->identity == ours->identity ||
		    is_forestalled(comparison, side, step, rival) ||
		    is_forestalled(comparison, !side, rival, step))
			continue;
		divergence.steps[side] = step;
		divergence.steps[!side] = rival;
		ended = look_for(comparison, &divergence);
	}
	return ended;
}

/* Continues with the packets of @question that reach @decision of @side, if there are any. */
static int compare_further(struct comparison *comparison, int side, uint32_t decision,
			   const struct question *question, uint32_t from)
{
	struct question further =
		question_with(*question, comparison->views[side], decision, false);
	struct bdds *bdds = &comparison->search->space.bdds;
	const uint32_t mark = bdds->count;
	int ended;

	further.packets =
		bdd_and(bdds, question->packets, step_of(comparison, side, decision)->bound);
	ended = search_answer(comparison->search, &further);
	if (ended > 0)
		ended = compare_decision(comparison, side, decision, &further, from);
	bdds_release(bdds, mark);
	return ended;
}

/* Tries each decision that the packets of @question can reach after the skip or rewrite @step. */
static int compare_sequels(struct comparison *comparison, int side, uint32_t step,
			   const struct question *question, uint32_t from)
{
	AUTO_DECIDERS struct deciders deciders;
	uint32_t decision;
	int ended = 0;

	deciders_start(&deciders, comparison->search, comparison->views[side], question->packets,
		       STEPS_DECIDING, MAX(step + 1, step_of(comparison, side, step)->target));
	while (!ended && deciders_next(&deciders, &decision))
		ended = compare_further(comparison, side, decision, question, from);
	return ended;
}

/* Removing a skip changes nothing for a packet that still reaches its target. So only packets that
 * are decided on the way, or that skip further, are compared. */
static int compare_without_skip(struct comparison *comparison, uint32_t step)
{
	const struct view *without = comparison->views[1];
	const struct question skipping = question_of_step(comparison->views[0], step);
	const uint32_t target = step_of(comparison, 0, step)->target;
	struct candidates between = { without->flow->groups[STEPS_TURNING], without->removed };
	struct bdds *bdds = &comparison->search->space.bdds;
	struct bdd_literals literals;
	int ended = 0;

	bdd_common_literals(bdds, skipping.packets, &literals);
	candidates_of_literals(&between, &without->flow->index, &literals);
	for_each_candidate(at, &between, step + 1, target) {
		const struct flow_step *met = step_of(comparison, 1, at);
		struct question overshooting = skipping;

		if (met->move == MOVE_DECIDE) {
			ended = compare_further(comparison, 1, at, &skipping, target);
		} else if (met->move == MOVE_SKIP && met->target > target) {
			overshooting.packets = bdd_and(bdds, skipping.packets, met->bound);
			ended = compare_sequels(comparison, 0, step, &overshooting, step + 1);
		}
		if (ended)
			break;
	}
	return ended;
}

static int compare_verdicts(struct comparison *comparison, int side, uint32_t step)
{
	const struct question question = question_of_step(comparison->views[side], step);
	const bool is_removal = !comparison->twins[side];

	if (step_of(comparison, side, step)->move == MOVE_DECIDE)
		return compare_decision(comparison, side, step, &question,
					is_removal ? step + 1 : 0);
	return is_removal ? compare_without_skip(comparison, step) :
			    compare_sequels(comparison, side, step, &question, 0);
}

/* Looks for a packet of @question that hits @step of @side, and not @twin of the other. */
static int compare_use(struct comparison *comparison, int side, uint32_t step, uint32_t twin,
		       const struct question *question)
{
	struct divergence divergence = { { NO_INDEX, NO_INDEX },
					 true,
					 question_with(*question, comparison->views[side], step,
						       false) };

	divergence.steps[side] = step;
	if (twin != NO_INDEX)
		divergence.question =
			question_with(divergence.question, comparison->views[!side], twin, true);
	return look_for(comparison, &divergence);
}

/* Compares the watched steps of side @user, for packets whose paths part at @step of @side. Both
 * sides take the same path up to there, and the steps that @step skips are certainly missed. A
 * removed rule's own steps do not count. */
static int compare_uses(struct comparison *comparison, int side, uint32_t step, int user)
{
	const struct question question = question_of_step(comparison->views[side], step);
	const struct flow_step *turn = step_of(comparison, side, step);
	const uint32_t landing = turn->move == MOVE_DECIDE ? NO_INDEX : turn->target;
	const struct flow *flow = comparison->views[user]->flow;
	struct candidates watched = { flow->groups[STEPS_WATCHED], comparison->views[1]->removed };
	struct bdd_literals literals;

	bdd_common_literals(&comparison->search->space.bdds, question.packets, &literals);
	candidates_of_literals(&watched, &flow->index, &literals);
	for_each_candidate(at, &watched, 0, flow->steps.count) {
		const uint32_t twin = twin_of(comparison, user, at),
			       ours = user == side ? at : twin;
		int ended;

		if (ours < step || (user == side && ours < landing) ||
		    (comparison->watches_only_state && flow->steps.at[at].move != MOVE_STATE))
			continue;
		ended = compare_use(comparison, user, at, ours < landing ? NO_INDEX : twin,
				    &question);
		if (ended)
			return ended;
	}
	return 0;
}

int compare_at(struct comparison *comparison, int side, uint32_t step)
{
	int ended;

	if (step_of(comparison, side, step)->move == MOVE_STATE)
		return compare_use(comparison, side, step, twin_of(comparison, side, step),
				   &(struct question){ BDD_ALL });
	ended = compare_verdicts(comparison, side, step);
	for (int user = 0; user < 2 && !ended; user++)
		ended = compare_uses(comparison, side, step, user);
	return comparison->search->space.bdds.error ?: ended;
}
