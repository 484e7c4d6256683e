#include "compiler/analysis/search.h"

/* The cost of running one packet, in the unit of RULE_WORK_MAX. */
#define RUN_WORK(flow) (64 + (int64_t)(flow)->index.n_words)

/* For this many rounds, a search picks packets close to search.usual. */
#define USUAL_ROUNDS 16
/* Once a round makes this many nodes, a search tries to rule out whole cubes. */
#define COSTLY_ROUND_NODES 1024
#define CUBE_ROUNDS_MAX 8
#define CUBE_FAILURES_MAX 8

/* A packet on its way through a view. */
struct journey {
	const struct space *space;
	struct bdds *bdds;
	const struct flow *flow;
	const struct point *point;
	bdd written[REWRITTEN]; /* the rewrites so far, as cubes, or 0 */
	struct candidates candidates;
};

static void journey_start(struct journey *journey, struct search *search, const struct view *view,
			  const struct point *point, enum step_group group)
{
	journey->space = &search->space;
	journey->bdds = &search->space.bdds;
	journey->flow = view->flow;
	journey->point = point;
	memset(journey->written, 0, sizeof(journey->written));
	journey->candidates.among = view->flow->groups[group];
	journey->candidates.left_out = view->removed;
	bdds_spend(journey->bdds, RUN_WORK(view->flow));
}

/* Returns the packets, as they arrived, that hit step @at after this journey's rewrites. */
static bdd hitting(const struct journey *journey, uint32_t at)
{
	const struct flow_step *step = &journey->flow->steps.at[at];
	bdd packets = step->packets;

	for (int field = 0; step->packets != step->bound && field < REWRITTEN; field++)
		if (journey->written[field])
			packets = bdd_assume(journey->bdds, packets, journey->written[field]);
	return packets;
}

static bool hits(const struct journey *journey, uint32_t at)
{
	return point_is_in(journey->space, journey->point, hitting(journey, at));
}

/* Applies step @at. Returns the next step to try, or NO_INDEX after a decision. */
static uint32_t take(struct journey *journey, uint32_t at)
{
	const struct flow_step *step = &journey->flow->steps.at[at];

	if (step->move == MOVE_REWRITE)
		journey->written[step->field] = step->value;
	if (step->move == MOVE_DECIDE)
		return NO_INDEX;
	return step->move == MOVE_SKIP ? step->target : at + 1;
}

/* Whether the packet hits the goal's step. @stop is that step, or the one that led past it. */
static bool arrives(struct search *search, const struct goal *goal, const struct point *point,
		    uint32_t *stop)
{
	struct journey journey;

	journey_start(&journey, search, goal->view, point, STEPS_TURNING);
	candidates_of_point(&journey.candidates, &goal->view->flow->index, point);
	for (uint32_t at = 0; at <= goal->step;) {
		*stop = candidates_next(&journey.candidates, at, goal->step);
		if (*stop == goal->step)
			return hits(&journey, *stop);
		at = hits(&journey, *stop) ? take(&journey, *stop) : *stop + 1;
	}
	return false;
}

static void add_detour(struct search *search, bdd packets)
{
	if (vec_push(&search->space.arena, &search->detours, packets))
		search->space.bdds.error = -ENOMEM;
}

/* Subtracts the detours last first: unknowns are in step order, and a BDD grows cheaply at its
 * top. */
static bdd without_detours(struct search *search, bdd packets)
{
	while (search->detours.count)
		packets = bdd_minus(&search->space.bdds, packets,
				    search->detours.at[--search->detours.count]);
	return packets;
}

/* Returns those of @packets that hit @stop and cannot skip over it towards the goal. They fail by
 * any path, so the earlier chains need not be examined. Returns BDD_NONE if the picked packet is
 * not among them. */
static bdd failing_anyhow(struct search *search, const struct goal *goal, bdd packets,
			  const struct bdd_literals *literals, uint32_t stop)
{
	const struct flow *flow = goal->view->flow;
	const struct flow_step *obstacle = &flow->steps.at[stop];
	struct bdds *bdds = &search->space.bdds;
	struct candidates skips;

	if (goal->avoids || stop == goal->step || obstacle->packets != obstacle->bound)
		return BDD_NONE;
	packets = bdd_and(bdds, packets, obstacle->packets);
	if (obstacle->bypass > goal->step)
		return packets;
	skips.among = flow->groups[STEPS_DIVERTING];
	skips.left_out = goal->view->removed;
	candidates_of_literals(&skips, &flow->index, literals);
	for_each_candidate(at, &skips, 0, stop) {
		const struct flow_step *step = &flow->steps.at[at];

		if (step->target <= stop || step->target > goal->step)
			continue;
		if (point_is_in(&search->space, &search->found, step->bound)) {
			search->detours.count = 0;
			return BDD_NONE;
		}
		add_detour(search, step->bound);
	}
	return without_detours(search, packets);
}

/* Returns those of @packets that fail the goal as the picked one did at @stop. A packet that leaves
 * the path earlier fails too, unless it can rejoin before the goal. */
static bdd failing_alike(struct search *search, const struct goal *goal, bdd packets,
			 const struct bdd_literals *literals, uint32_t stop)
{
	struct bdds *bdds = &search->space.bdds;
	const bdd anyhow = failing_anyhow(search, goal, packets, literals, stop);
	struct journey journey;
	uint32_t at = 0;

	if (anyhow)
		return anyhow;
	journey_start(&journey, search, goal->view, &search->found,
		      goal->avoids ? STEPS_TURNING : STEPS_DIVERTING);
	candidates_of_literals(&journey.candidates, &journey.flow->index, literals);
	if (journey.flow->steps.at[stop].packets == journey.flow->steps.at[stop].bound &&
	    hits(&journey, stop))
		packets = bdd_and(bdds, packets, hitting(&journey, stop));
	while ((at = candidates_next(&journey.candidates, at, stop)) < stop) {
		const struct flow_step *step = &journey.flow->steps.at[at];

		if (hits(&journey, at)) {
			packets = bdd_and(bdds, packets, hitting(&journey, at));
			at = take(&journey, at);
			continue;
		}
		if (goal->avoids || step->move == MOVE_REWRITE || step->target <= goal->step)
			add_detour(search, hitting(&journey, at));
		at++;
	}
	packets = without_detours(search, packets);
	return hits(&journey, stop) ? bdd_and(bdds, packets, hitting(&journey, stop)) :
				      bdd_minus(bdds, packets, hitting(&journey, stop));
}

static const struct goal *goal_failed(struct search *search, const struct question *question,
				      const struct point *point, uint32_t *stop)
{
	for (const struct goal *goal = question->goals; goal < question->goals + question->n_goals;
	     goal++)
		if (arrives(search, goal, point, stop) == goal->avoids)
			return goal;
	return NULL;
}

bool search_confirms(struct search *search, const struct question *question,
		     const struct point *point)
{
	uint32_t stop;

	return bdd_holds(&search->space.bdds, search->universe, point->bits) &&
	       point_is_in(&search->space, point, question->packets) &&
	       !goal_failed(search, question, point, &stop);
}

bool search_overlaps(struct search *search, bdd one, bdd other)
{
	return point_pick(&search->space, &search->scratch, one, other, search->universe);
}

static bool pick_near(struct search *search, bdd packets, struct point *point)
{
	return point_pick(&search->space, point, packets, search->restriction ?: BDD_ALL,
			  search->universe);
}

static bool pick(struct search *search, bdd packets, struct point *point)
{
	if (!packets)
		return false;
	point_copy(&search->space, point, &search->usual);
	return pick_near(search, packets, point);
}

static void report(const struct progress *progress)
{
	if (progress->report)
		progress->report(progress->context, progress->task, progress->done,
				 progress->total);
}

void search_advance(struct search *search, uint64_t done)
{
	search->space.bdds.work_left = RULE_WORK_MAX;
	search->progress.done = done;
	report(&search->progress);
}

/* Runs the picked packet. Returns the goal that it fails, at @stop, or NULL if it meets them
 * all. */
static const struct goal *try_found(struct search *search, const struct question *question,
				    uint32_t *stop)
{
	const struct goal *goal = goal_failed(search, question, &search->found, stop);

	if (goal == question->goals && vec_push(&search->space.arena, &search->obstacles, *stop))
		search->space.bdds.error = -ENOMEM;
	return goal;
}

/* Gives pseudo-random values, the same on every run, to the bits that @obstacle tested. Rules often
 * list adjacent values, and the nearest packet would otherwise hit each of them in turn. */
static void scatter(struct search *search, bdd obstacle, size_t round)
{
	const struct bdd_node *nodes = search->space.bdds.nodes;

	while (nodes[obstacle].variable < VAR_UNKNOWN) {
		const uint32_t variable = nodes[obstacle].variable;

		obstacle = nodes[obstacle].child[search->found.bits[variable]];
		search->found.bits[variable] = digest_of_number(round * VAR_UNKNOWN + variable) & 1;
	}
}

enum cube_result {
	CUBE_UNSETTLED,
	CUBE_FAILS,
	CUBE_ANSWERS
};

/* Searches for a few rounds among the @packets that have an obstacle's @shared literals, to exclude
 * that whole cube at once. Subtracting "MAC m, but not from source a" for many pairs takes
 * quadratic space, whereas subtracting "MAC m" does not. */
static enum cube_result try_cube(struct search *search, const struct question *question,
				 bdd packets, const struct bdd_literals *shared,
				 const struct bdd_literals *literals)
{
	struct bdds *bdds = &search->space.bdds;
	const size_t n_obstacles = search->obstacles.count;

	packets = bdd_and(bdds, packets, bdd_cube(bdds, shared));
	for (int round = 0; round < CUBE_ROUNDS_MAX; round++) {
		const struct goal *goal;
		uint32_t stop = 0;

		if (!pick_near(search, packets, &search->found))
			return CUBE_FAILS;
		goal = try_found(search, question, &stop);
		if (!goal)
			return CUBE_ANSWERS;
		packets = bdd_minus(bdds, packets,
				    failing_alike(search, goal, packets, literals, stop));
	}
	search->obstacles.count = n_obstacles;
	return CUBE_UNSETTLED;
}

/* Removes packets from @left until a picked one meets the question. Returns false if none does. */
static bool narrow_down(struct search *search, const struct question *question, bdd *left)
{
	struct bdds *bdds = &search->space.bdds;
	struct bdd_literals literals, shared;
	unsigned int n_cube_failures = 0;
	bool tries_cubes = false;

	for (size_t round = 0;
	     (round > USUAL_ROUNDS ? pick_near : pick)(search, *left, &search->found); round++) {
		const uint32_t mark = bdds->count;
		uint32_t stop = 0;
		const struct goal *goal = try_found(search, question, &stop);
		bdd obstacle, failing;

		if (!goal)
			return true;
		if (!round)
			bdd_common_literals(bdds, *left, &literals);
		obstacle = goal->view->flow->steps.at[stop].bound;
		if (tries_cubes && point_is_in(&search->space, &search->found, obstacle)) {
			enum cube_result result;

			bdd_common_literals(bdds, obstacle, &shared);
			result = try_cube(search, question, *left, &shared, &literals);
			bdds_release(bdds, mark);
			if (result == CUBE_ANSWERS)
				return true;
			failing = result == CUBE_FAILS ? bdd_cube(bdds, &shared) : BDD_NONE;
			n_cube_failures += result == CUBE_UNSETTLED;
			tries_cubes = result == CUBE_FAILS;
		} else {
			failing = failing_alike(search, goal, *left, &literals, stop);
		}
		*left = bdd_minus(bdds, *left, failing);
		tries_cubes |= bdds->count - mark > COSTLY_ROUND_NODES && round >= USUAL_ROUNDS &&
			       n_cube_failures < CUBE_FAILURES_MAX;
		if (round >= USUAL_ROUNDS)
			scatter(search, obstacle, round);
		report(&search->progress);
	}
	return false;
}

static bdd bound_of(struct search *search, const struct question *question)
{
	bdd packets = question->packets;

	for (const struct goal *goal = question->goals; goal < question->goals + question->n_goals;
	     goal++)
		if (!goal->avoids)
			packets = bdd_and(&search->space.bdds, packets,
					  goal->view->flow->steps.at[goal->step].bound);
	return packets;
}

int search_answer(struct search *search, const struct question *question)
{
	struct bdds *bdds = &search->space.bdds;
	const uint32_t mark = bdds->count;
	bdd left = bound_of(search, question);
	bool found;

	search->obstacles.count = 0;
	found = narrow_down(search, question, &left);
	bdds_release(bdds, mark);
	return bdds->error ?: found;
}

/* The packets that reach a goal by the same path are those that fail the opposite goal alike. */
bdd search_all(struct search *search, const struct question *question)
{
	struct bdds *bdds = &search->space.bdds;
	bdd left = bound_of(search, question), all = BDD_NONE;
	struct bdd_literals literals;

	bdd_common_literals(bdds, left, &literals);
	while (narrow_down(search, question, &left)) {
		bdd alike = left;

		for (unsigned int i = 0; i < question->n_goals; i++) {
			struct goal opposite = question->goals[i];
			uint32_t stop = 0;

			opposite.avoids = !opposite.avoids;
			arrives(search, &opposite, &search->found, &stop);
			alike = failing_alike(search, &opposite, alike, &literals, stop);
		}
		all = bdd_or(bdds, all, alike);
		left = bdd_minus(bdds, left, alike);
	}
	return all;
}

struct decision search_decision(struct search *search, const struct view *view,
				const struct point *point)
{
	const uint32_t last = view->flow->steps.count - 1;
	struct decision decision = { last, last };
	struct journey journey;

	journey_start(&journey, search, view, point, STEPS_TURNING);
	candidates_of_point(&journey.candidates, &view->flow->index, point);
	/* Also visit the steps that another value of an unknown would hit. */
	journey.candidates.point = NULL;
	for (uint32_t at = 0; (at = candidates_next(&journey.candidates, at, last)) < last;) {
		const struct flow_step *step = &view->flow->steps.at[at];
		const bdd packets = hitting(&journey, at);

		if (decision.n_unknowns < DECISION_UNKNOWNS_MAX &&
		    point_depends_on_unknowns(&search->space, point, packets))
			decision.unknowns[decision.n_unknowns++] = at;
		if (!point_is_in(&search->space, point, packets)) {
			at++;
			continue;
		}
		decision.named = step->verdict ? at : decision.named;
		decision.step = step->move == MOVE_DECIDE ? at : decision.step;
		at = take(&journey, at);
	}
	return decision;
}

void deciders_free(struct deciders *deciders)
{
	free(deciders->sample.bits);
}

void deciders_start(struct deciders *deciders, struct search *search, const struct view *view,
		    bdd packets, enum step_group group, uint32_t from)
{
	const struct flow *flow = view->flow;
	struct bdd_literals literals;

	deciders->search = search;
	deciders->view = view;
	deciders->packets = packets;
	deciders->tried_aliases = 0;
	deciders->sample.bits = malloc(point_bytes(&search->space));
	if (!deciders->sample.bits) {
		search->space.bdds.error = -ENOMEM;
		return;
	}
	point_copy(&search->space, &deciders->sample, &search->usual);
	deciders->at = pick_near(search, packets, &deciders->sample) ? from : flow->steps.count;
	deciders->covers_from = deciders->at;
	deciders->wanted.among = flow->groups[group];
	deciders->covers.among = flow->groups[STEPS_DECIDING];
	deciders->wanted.left_out = deciders->covers.left_out = view->removed;
	bdd_common_literals(&search->space.bdds, packets, &literals);
	candidates_of_literals(&deciders->wanted, &flow->index, &literals);
	candidates_of_point(&deciders->covers, &flow->index, &deciders->sample);
}

uint32_t deciders_cover(struct deciders *deciders, uint32_t from, uint32_t end)
{
	struct space *space = &deciders->search->space;
	struct bdds *bdds = &space->bdds;

	if (bdds->error)
		return end;
	for_each_candidate(at, &deciders->covers, from, end) {
		const struct flow_step *step = &deciders->view->flow->steps.at[at];

		if (step->packets == step->bound &&
		    point_is_in(space, &deciders->sample, step->packets) &&
		    !search_has_any(deciders->search,
				    bdd_minus(bdds, deciders->packets, step->packets)))
			return at;
	}
	return end;
}

/* Whether @step needs an aliased list that has none of the packets. If so, rules out all such
 * steps. */
static bool rule_out_by_alias(struct deciders *deciders, uint32_t step)
{
	const struct step_index *index = &deciders->view->flow->index;
	struct bdds *bdds = &deciders->search->space.bdds;

	for (unsigned int i = 0; i < index->n_aliases; i++) {
		const struct indexed_alias *alias = &index->aliases[i];

		if (deciders->tried_aliases >> i & 1 || !step_set_has(alias->steps, step))
			continue;
		deciders->tried_aliases |= (uint64_t)1 << i;
		if (search_overlaps(deciders->search, deciders->packets,
				    bdd_literal(bdds, alias->literal)))
			continue;
		candidates_rule_out(&deciders->wanted, alias->steps);
		return true;
	}
	return false;
}

/* No packet gets past a decision that matches them all, unless it skips that decision. */
bool deciders_next(struct deciders *deciders, uint32_t *step)
{
	const struct flow *flow = deciders->view->flow;

	while (!deciders->search->space.bdds.error) {
		uint32_t cover;

		*step = candidates_next(&deciders->wanted, deciders->at, flow->steps.count);
		if (*step == flow->steps.count)
			break;
		if (rule_out_by_alias(deciders, *step)) {
			deciders->at = *step + 1;
			continue;
		}
		cover = deciders_cover(deciders, deciders->covers_from, *step);
		if (cover == *step) {
			deciders->covers_from = *step;
			deciders->at = *step + 1;
			return true;
		}
		deciders->at = deciders->covers_from = flow->steps.at[cover].bypass;
	}
	return false;
}

int search_verdict(struct search *search, const struct view *view, bdd packets, bool drops,
		   struct question *answered)
{
	AUTO_DECIDERS struct deciders deciders;
	uint32_t step;
	int found = 0;

	deciders_start(&deciders, search, view, packets,
		       drops ? STEPS_NOT_ACCEPTING : STEPS_NOT_DROPPING, 0);
	while (!found && deciders_next(&deciders, &step)) {
		*answered = question_with((struct question){ packets }, view, step, false);
		if ((view->flow->steps.at[step].verdict == VERDICT_DROP) == drops)
			found = search_answer(search, answered);
	}
	return search->space.bdds.error ?: found;
}
