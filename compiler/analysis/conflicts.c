/* Finds partial conflicts: two rules with different verdicts that overlap, where neither contains
 * the other, so that their order decides the shared packets. An exception before a wider rule is
 * not a conflict. */
#include "compiler/analysis/analysis.h"

struct finder {
	struct search *search;
	const struct view *view;
	struct findings *findings;
	bool *is_dead; /* by number */
	struct digest_map pairs;
	size_t room;
};

static bool is_live_verdict(const struct finder *finder, const struct flow_step *step)
{
	return step->verdict && step->rule && !finder->is_dead[step->rule->number];
}

static bool each_has_its_own(struct search *search, bdd one, bdd other)
{
	struct bdds *bdds = &search->space.bdds;

	return search_overlaps(search, one, other) &&
	       search_has_any(search, bdd_minus(bdds, one, other)) &&
	       search_has_any(search, bdd_minus(bdds, other, one));
}

/* Asks for a packet that @first decides, and that @second would if @first were not there. */
static int try_pair(struct finder *finder, uint32_t first, uint32_t second, struct view *without)
{
	const struct flow *flow = finder->view->flow;
	const struct flow_step *one = &flow->steps.at[first], *other = &flow->steps.at[second];
	const struct question question =
		question_with(question_of_step(finder->view, first), without, second, false);
	struct finding finding = { FINDING_CONFLICT, site_of_step(flow, second) };
	struct findings *findings = finder->findings;
	uint32_t *seen;
	int found;

	if (one->verdict == other->verdict || one->rule->number == other->rule->number ||
	    !each_has_its_own(finder->search, one->bound, other->bound))
		return 0;
	found = search_answer(finder->search, &question);
	if (found <= 0)
		return found;
	seen = digest_map_at(&findings->arena, &finder->pairs,
			     digest_add(one->rule->number, &other->rule->number, sizeof(uint32_t)));
	if (!seen || (*seen)++)
		return seen ? 0 : -ENOMEM;
	findings->has_more_conflicts = !finder->room--;
	if (findings->has_more_conflicts)
		return 0;
	TRY(search_example(finder->search, &question, &findings->arena, &finding.packet));
	TRY(vec_push(&findings->arena, &finding.causes, site_of_step(flow, first)));
	return vec_push(&findings->arena, &findings->list, finding);
}

static int try_step(struct finder *finder, uint32_t first, struct view *without)
{
	const struct flow *flow = finder->view->flow;
	const struct flow_step *step = &flow->steps.at[first];
	/* An accept does not hide a packet from later base chains. */
	const uint32_t end = step->move == MOVE_SKIP ? step->target : flow->steps.count;
	struct bdds *bdds = &finder->search->space.bdds;
	struct candidates later = { flow->groups[STEPS_TURNING] };
	struct bdd_literals literals;

	bdd_common_literals(bdds, step->bound, &literals);
	candidates_of_literals(&later, &flow->index, &literals);
	for_each_candidate(second, &later, first + 1, end) {
		const uint32_t mark = bdds->count;

		if (finder->findings->has_more_conflicts)
			break;
		if (is_live_verdict(finder, &flow->steps.at[second]))
			TRY(try_pair(finder, first, second, without));
		bdds_release(bdds, mark);
	}
	return bdds->error;
}

static int find_conflicts(struct finder *finder)
{
	const struct flow *flow = finder->view->flow;
	struct findings *findings = finder->findings;
	struct view without = { flow };

	finder->is_dead = arena_new(&findings->arena, bool, flow->policy->n_rules + 1);
	if (!finder->is_dead)
		return -ENOMEM;
	vec_for_each(finding, &findings->list)
		if (finding->kind == FINDING_IMPOSSIBLE || finding->kind == FINDING_SHADOWED)
			finder->is_dead[finding->site.rule->number] = true;
	/* A prefilter's guards are meant to overlap the rules. */
	for (uint32_t i = 0; i < flow->policy->n_guards; i++)
		finder->is_dead[flow->policy->n_rules - i] = true;
	TRY(step_set_start(&without.removed, &findings->arena, &flow->index));
	finder->search->progress.task = "looking for conflicts";
	finder->search->progress.total = flow->steps.count;
	for (uint32_t at = 0; at < flow->steps.count && !findings->has_more_conflicts; at++) {
		search_advance(finder->search, at);
		if (!is_live_verdict(finder, &flow->steps.at[at]))
			continue;
		step_set_put(&without.removed, at, true);
		TRY(try_step(finder, at, &without));
		step_set_put(&without.removed, at, false);
	}
	return 0;
}

int analysis_find_conflicts(struct analysis *analysis, struct findings *findings, size_t most)
{
	struct finder finder = { &analysis->search, &analysis->views[0], findings, .room = most };

	return analysis_explain(analysis, find_conflicts(&finder), NULL);
}
