/* Finds the rules that never match or have no effect, and the rules that cause that. */
#include "compiler/analysis/analysis.h"
#include "compiler/analysis/removal.h"
#include "compiler/scope/support.h"

/* A longer list of causes is not pruned. */
#define PRUNED_CAUSES_MAX 16

struct checker {
	struct search *search;
	struct bdds *bdds;
	const struct flow *flow;
	struct findings *findings;
	struct removal removal;
	struct finding finding;	 /* the one being built */
	struct digest_map cited; /* by site: the latest rule that cited it as a cause */
};

static int add_cause(struct checker *checker, struct site site)
{
	struct finding *finding = &checker->finding;
	struct arena *arena = &checker->findings->arena;
	const uint32_t number = finding->site.rule->number;
	const uintptr_t key[] = { (uintptr_t)site.chain, site.rule ? site.rule->number : 0 };
	uint32_t *cited = digest_map_at(arena, &checker->cited, digest_add(0, key, sizeof(key)));

	if (!cited)
		return -ENOMEM;
	if (*cited == number || key[1] == number)
		return 0;
	*cited = number;
	return vec_push(arena, &finding->causes, site);
}

static bool catches_before(const struct flow_step *step, uint32_t goal)
{
	return step->move == MOVE_DECIDE && step->packets == step->bound && step->bypass > goal;
}

/* Whether the obstacles other than @spared still catch every packet that matches @goal. */
static bool cover_without(struct checker *checker, uint32_t goal, const uint32_t *spared)
{
	bdd left = checker->flow->steps.at[goal].bound;

	vec_for_each(obstacle, &checker->search->obstacles)
		if (obstacle != spared && catches_before(&checker->flow->steps.at[*obstacle], goal))
			left = bdd_minus(checker->bdds, left,
					 checker->flow->steps.at[*obstacle].packets);
	return !search_has_any(checker->search, left);
}

/* Removes needless causes. The search may hit narrow rules although one wide rule is enough. */
static void prune_obstacles(struct checker *checker, uint32_t goal)
{
	__auto_type obstacles = &checker->search->obstacles;
	AUTO_DECIDERS struct deciders deciders;
	uint32_t cover;

	deciders_start(&deciders, checker->search, &checker->removal.with,
		       checker->flow->steps.at[goal].bound, STEPS_DECIDING, 0);
	cover = deciders_cover(&deciders, 0, goal);
	if (cover < goal && catches_before(&checker->flow->steps.at[cover], goal)) {
		obstacles->at[0] = cover;
		obstacles->count = 1;
	}
	for (size_t i = obstacles->count; i-- && obstacles->count <= PRUNED_CAUSES_MAX;)
		if (cover_without(checker, goal, &obstacles->at[i]))
			obstacles->at[i] = obstacles->at[--obstacles->count];
}

static int blame_obstacles(struct checker *checker, const struct visit *visit, uint32_t goal)
{
	const struct question question = question_of_step(&checker->removal.with, goal);
	const enum verdict verdict = checker->flow->steps.at[goal].verdict;

	TRY(search_answer(checker->search, &question));
	if (checker->search->obstacles.count > 1)
		prune_obstacles(checker, goal);
	vec_for_each(obstacle, &checker->search->obstacles) {
		const struct flow_step *step = &checker->flow->steps.at[*obstacle];

		if (step->rule == visit->rule)
			continue;
		checker->finding.kind = FINDING_SHADOWED;
		checker->finding.is_overruled |=
			verdict && step->verdict && step->verdict != verdict;
		TRY(add_cause(checker, site_of_step(checker->flow, *obstacle)));
	}
	return 0;
}

/* A rule may never match because an earlier rule rewrote the field. */
static int blame_rewrites(struct checker *checker, const struct visit *visit)
{
	for (uint32_t at = 0; at < visit->first; at++)
		if (checker->flow->steps.at[at].move == MOVE_REWRITE)
			TRY(add_cause(checker, site_of_step(checker->flow, at)));
	return 0;
}

static int blame_way_in(struct checker *checker, const struct visit *visit)
{
	const struct visit *call =
		visit->caller ? flow_visit(checker->flow,
					   checker->flow->first_visit[visit->caller->number]) :
				NULL;

	if (!search_has_any(checker->search, visit->matches))
		return 0;
	if (search_has_any(checker->search, bdd_and(checker->bdds, visit->matches, visit->context)))
		return checker->finding.causes.count ? 0 : blame_rewrites(checker, visit);
	return add_cause(checker, (struct site){ call ? call->chain : visit->base, visit->caller });
}

static int explain_dead(struct checker *checker, uint32_t number)
{
	checker->finding.kind = FINDING_IMPOSSIBLE;
	checker->finding.needs_invalid =
		!checker->flow->scope.reach.has_notrack &&
		rule_needs_invalid(checker->flow->policy, checker->finding.site.rule);
	for_each_step_of(at, visit, checker->flow, number)
		if (step_ends(&checker->flow->steps.at[at], visit))
			TRY(blame_obstacles(checker, visit, at));
	for_each_visit(visit, checker->flow, number)
		TRY(blame_way_in(checker, visit));
	return 0;
}

/* Cites the rules that would decide @step's packets without it: just one, if one covers them
 * all. */
static int credit_successors(struct checker *checker, uint32_t step)
{
	const struct flow *flow = checker->flow;
	const struct view *without = &checker->removal.without;
	struct question left = question_of_step(&checker->removal.with, step);
	AUTO_DECIDERS struct deciders deciders;
	uint32_t cover;
	int found;

	deciders_start(&deciders, checker->search, without, left.packets, STEPS_DECIDING, 0);
	cover = deciders_cover(&deciders, step + 1, flow->steps.count - 1);
	if (flow->steps.at[step].move == MOVE_DECIDE && flow->steps.at[cover].chain &&
	    flow->steps.at[cover].identity == flow->steps.at[step].identity &&
	    flow->steps.at[cover].bypass == flow->steps.count)
		return add_cause(checker, site_of_step(flow, cover));
	while ((found = search_answer(checker->search, &left)) > 0) {
		const struct decision decision =
			search_decision(checker->search, without, &checker->search->found);

		TRY(add_cause(checker, site_of_step(flow, decision.named)));
		left.packets =
			bdd_minus(checker->bdds, left.packets, flow->steps.at[decision.step].bound);
	}
	return found;
}

/* Whether the rule is like "drop", "counter return" or Cisco's "deny ip any any" at a chain's
 * end. */
static bool is_catch_all(struct checker *checker, const struct visit *visit)
{
	const struct flow_step *last = &checker->flow->steps.at[visit->end - 1];
	const bdd *families = checker->search->space.family;
	const struct chain *chain = visit->chain;

	if (visit->rule != &chain->rules.at[chain->rules.count - 1] || !step_ends(last, visit))
		return false;
	for_each_term(term, checker->flow->policy, visit->rule)
		if (term->kind == TERM_VMAP)
			return false;
	for (int family = FAMILY_IPV4; family <= FAMILY_IPV6; family++)
		if (!search_has_any(checker->search,
				    bdd_minus(checker->bdds, families[family], visit->matches)))
			return true;
	return false;
}

static int explain_redundant(struct checker *checker, uint32_t number)
{
	struct removal *removal = &checker->removal;
	int status = 0;

	checker->finding.kind = FINDING_REDUNDANT;
	checker->finding.is_catch_all = is_catch_all(
		checker, flow_visit(checker->flow, checker->flow->first_visit[number]));
	removal_mark(removal, &removal->without, number, true);
	for_each_step_of(at, visit, checker->flow, number)
		if (!status && step_leaves(&checker->flow->steps.at[at], visit))
			status = credit_successors(checker, at);
	removal_mark(removal, &removal->without, number, false);
	return status;
}

static bool may_be_redundant(const struct flow *flow, uint32_t number)
{
	return !rule_is_for_effect(flow, number) && !rule_keeps_state(flow, number, true);
}

/* Returns 1 if the rule has a finding. */
static int examine(struct checker *checker, uint32_t number)
{
	struct removal *removal = &checker->removal;
	int yes = rule_can_match(removal, number);

	TRY(yes);
	if (!yes) {
		TRY(explain_dead(checker, number));
	} else {
		yes = may_be_redundant(checker->flow, number) ? rule_is_needed(removal, number) : 1;
		if (yes)
			return MIN(yes, 0);
		TRY(explain_redundant(checker, number));
	}
	yes = rule_has_effect(removal, number);
	checker->finding.has_effect = yes > 0;
	return checker->bdds->error ?: 1;
}

static int by_rule(const void *left, const void *right)
{
	const struct site *one = left, *other = right;
	const uint32_t numbers[] = { one->rule ? one->rule->number : NO_INDEX,
				     other->rule ? other->rule->number : NO_INDEX };

	return (numbers[0] > numbers[1]) - (numbers[0] < numbers[1]);
}

static int check_rule(struct checker *checker, const struct visit *visit)
{
	const uint32_t mark = checker->bdds->count;
	struct finding *finding = &checker->finding;
	int found;

	*finding = (struct finding){ .site = { visit->chain, visit->rule } };
	found = examine(checker, visit->rule->number);
	bdds_release(checker->bdds, mark);
	checker->bdds->error = 0;
	if (found == -E2BIG || found == -ETIME)
		*finding = (struct finding){ FINDING_UNDECIDED, finding->site };
	else if (found <= 0)
		return found;
	if (finding->causes.count)
		qsort(finding->causes.at, finding->causes.count, sizeof(struct site), by_rule);
	return vec_push(&checker->findings->arena, &checker->findings->list, *finding);
}

static void mark_jump(bool *is_used, const struct term *term)
{
	if (term_is_jump(term))
		is_used[term->chain] = true;
}

static int find_unused_chains(const struct policy *policy, struct findings *findings)
{
	bool *is_used = arena_new(&findings->arena, bool, policy->chains.count + 1);

	if (!is_used)
		return -ENOMEM;
	vec_for_each(term, &policy->terms)
		mark_jump(is_used, term);
	vec_for_each(set, &policy->sets)
		vec_for_each(data, &set->data)
			mark_jump(is_used, &data->verdict);
	vec_for_each(chain, &policy->chains)
		if (!chain_is_base(chain) && !chain->unchosen && chain->rules.count &&
		    !is_used[chain - policy->chains.at])
			TRY(vec_push(&findings->arena, &findings->list,
				     (struct finding){ FINDING_UNUSED_CHAIN, { chain } }));
	return 0;
}

static int check_rules(struct checker *checker)
{
	const struct flow *flow = checker->flow;
	/* Skip the prefilter's guard rules: they are not in the file, so the user cannot fix
	 * them. */
	const uint32_t n_written = flow->policy->n_rules - flow->policy->n_guards;

	TRY(removal_start(&checker->removal, checker->search, flow, &checker->findings->arena));
	checker->search->progress.task = "checking rules";
	checker->search->progress.total = n_written;
	for (uint32_t number = 1; number <= n_written; number++) {
		const struct visit *visit = flow_visit(flow, flow->first_visit[number]);

		search_advance(checker->search, number - 1);
		if (visit && !rule_awaits_map(flow, number))
			TRY(check_rule(checker, visit));
	}
	/* An importer or a prefilter may have left out the rules that jump. */
	if (flow->policy->chains_are_chosen || flow->policy->unsupported_terms.count)
		return 0;
	return find_unused_chains(flow->policy, checker->findings);
}

int analysis_check_rules(struct analysis *analysis, struct findings *findings)
{
	struct checker checker = { &analysis->search, &analysis->search.space.bdds,
				   &analysis->flows[0], findings };

	return analysis_explain(analysis, check_rules(&checker), NULL);
}
