/* Removes redundant rules, in both senses of Gupta and McKeown (1999): a rule that earlier rules
 * hide, and one whose packets later rules would treat the same. Each rule is tested with the
 * earlier removals applied, so two rules never justify removing each other. */
#include "compiler/analysis/analysis.h"
#include "compiler/analysis/removal.h"
#include "compiler/metadata/metadata.h"

/* Returns 1 if the rule can be removed. */
static int is_spare_rule(struct removal *removal, uint32_t number, bool only_if_dead)
{
	int yes;

	if (rule_keeps_state(removal->flow, number, false) ||
	    rule_awaits_map(removal->flow, number))
		return 0;
	yes = only_if_dead ? rule_can_match(removal, number) : rule_is_needed(removal, number);
	yes = yes ?: rule_has_effect(removal, number);
	return yes < 0 ? yes : !yes;
}

/* Finds the chains that unloaded base chains reach. Their rules are kept. */
static int find_left_out(struct analysis *analysis, struct reach *left_out, struct arena *arena)
{
	const struct flow *flow = &analysis->flows[0];

	vec_for_each(chain, &flow->policy->chains)
		if (chain_is_base(chain) && !chain->unchosen && !scope_has(&flow->scope, chain))
			TRY(reach_add(left_out, arena, chain, analysis->diag));
	return 0;
}

/* Works from the last rule up, so that the first of two equal rules stays. Returns the removals. */
static int sweep(struct analysis *analysis, struct removal *removal, const struct reach *left_out,
		 bool *is_spare, bool only_dead)
{
	const struct flow *flow = removal->flow;
	struct bdds *bdds = &analysis->search.space.bdds;
	int n_removed = 0;

	analysis->search.progress.task =
		only_dead ? "removing hidden rules" : "removing redundant rules";
	analysis->search.progress.total = flow->policy->n_rules;
	for (uint32_t number = flow->policy->n_rules; number; number--) {
		const struct visit *visit = flow_visit(flow, flow->first_visit[number]);
		const uint32_t mark = bdds->count;
		int spare;

		if (!visit || is_spare[number] ||
		    (left_out->facts &&
		     left_out->facts[visit->chain - flow->policy->chains.at].reached))
			continue;
		search_advance(&analysis->search, flow->policy->n_rules - number);
		spare = is_spare_rule(removal, number, only_dead);
		bdds_release(bdds, mark);
		if (spare < 0)
			return analysis_explain(analysis, spare, &visit->rule->place);
		if (!spare)
			continue;
		removal_mark(removal, &removal->with, number, true);
		removal_mark(removal, &removal->without, number, true);
		is_spare[number] = true;
		n_removed++;
	}
	return n_removed;
}

int analysis_find_spare_rules(struct analysis *analysis, bool ignores_counters, bool *is_spare)
{
	AUTO_ARENA struct arena scratch = { 0 };
	struct reach left_out = { analysis->flows[0].policy };
	struct removal removal;
	int n_removed;

	if (removal_start(&removal, &analysis->search, &analysis->flows[0], &scratch))
		return diag_no_memory(analysis->diag);
	removal.ignores_counters = ignores_counters;
	TRY(find_left_out(analysis, &left_out, &scratch));
	TRY(sweep(analysis, &removal, &left_out, is_spare, true));
	do
		n_removed = sweep(analysis, &removal, &left_out, is_spare, false);
	while (n_removed > 0);
	return n_removed;
}

/* Chains that an importer left out are emptied: they are not printed, so they cannot be
 * renumbered. */
int policy_without(struct policy *less, struct arena *arena, const struct policy *policy,
		   const bool *is_removed)
{
	*less = *policy;
	memset(&less->chains, 0, sizeof(less->chains));
	vec_for_each(chain, &policy->chains) {
		struct chain copy = *chain;

		memset(&copy.rules, 0, sizeof(copy.rules));
		vec_for_each(rule, &chain->rules)
			if (!is_removed[rule->number] && !chain->unchosen)
				TRY(vec_push(arena, &copy.rules, *rule));
		TRY(vec_push(arena, &less->chains, copy));
	}
	policy_renumber(less);
	return 0;
}
