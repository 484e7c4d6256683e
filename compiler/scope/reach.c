#include "compiler/scope/reach.h"

#include "compiler/model/conntrack.h"
#include "compiler/model/offloaded.h"

struct visit {
	struct reach *reach;
	struct arena *arena;
	struct diag *diag;
	const struct chain *chain;
	struct chain_facts *facts;
	unsigned int depth;
};

static int visit_chain(struct visit visit);

static void add_weight(struct chain_facts *facts, uint64_t weight)
{
	facts->weight = MIN(facts->weight + weight, UINT32_MAX);
}

static int follow(const struct visit *from, const struct rule *rule, uint32_t index)
{
	struct visit to = *from;

	to.chain = &from->reach->policy->chains.at[index];
	to.facts = &from->reach->facts[index];
	to.depth++;
	if (to.facts->in_progress)
		return diag_fail_at(from->diag, rule->place,
				    "the jump to chain '%s' makes a loop" HELP
				    "use return to go back to the chain that jumped here",
				    to.chain->name);
	if (to.depth + to.facts->height > JUMP_DEPTH_MAX)
		return diag_fail_at(from->diag, rule->place,
				    "jumps through chain '%s' nest more than %d deep" HELP
				    "move the rules of the innermost chains into their callers",
				    to.chain->name, JUMP_DEPTH_MAX);
	if (!to.facts->reached)
		TRY(visit_chain(to));
	to.facts->uses++;
	from->facts->height = MAX(from->facts->height, to.facts->height + 1);
	from->facts->changes |= to.facts->changes;
	from->facts->reads_conntrack |= to.facts->reads_conntrack;
	from->facts->is_simple &= to.facts->is_simple;
	add_weight(from->facts, to.facts->weight);
	return 0;
}

static int visit_term(const struct visit *visit, const struct rule *rule, const struct term *term)
{
	const struct policy *policy = visit->reach->policy;
	const bool is_last = rule == &visit->chain->rules.at[visit->chain->rules.count - 1];
	struct chain_facts *facts = visit->facts;

	if (term_is_match(term))
		add_weight(facts, term->kind == TERM_MATCH ?
					  term->ranges.count :
					  term_set(policy, term)->elements.count);
	if (term_reads_conntrack(policy, term))
		facts->reads_conntrack = visit->reach->reads_conntrack = true;
	if (term_reads_conntrack(policy, term) || term->kind == TERM_SYNPROXY)
		visit->reach->needs_exact_state |= !chain_is_offloaded(policy, visit->chain);
	visit->reach->has_notrack |= term->kind == TERM_NOTRACK;
	if (term_traits(term) & TRAIT_CHANGES)
		facts->changes = true;
	if (term_is_statement(term) || term_counts_element(policy, term) ||
	    term->kind == TERM_VMAP || term->kind == TERM_GOTO ||
	    (term->kind == TERM_RETURN && !is_last))
		facts->is_simple = false;
	if (term_is_jump(term))
		return follow(visit, rule, term->chain);
	if (term->kind == TERM_VMAP)
		vec_for_each(data, &term_set(policy, term)->data)
			if (term_is_jump(&data->verdict))
				TRY(follow(visit, rule, data->verdict.chain));
	return 0;
}

static int visit_chain(struct visit visit)
{
	*visit.facts =
		(struct chain_facts){ .reached = true, .in_progress = true, .is_simple = true };
	add_weight(visit.facts, visit.chain->rules.count);
	vec_for_each(rule, &visit.chain->rules) {
		/* NOLINTNEXTLINE(bugprone-sizeof-expression): the items are pointers */
		if (vec_push(visit.arena, &visit.reach->rules, rule))
			return diag_no_memory(visit.diag);
		for_each_term(term, visit.reach->policy, rule)
			TRY(visit_term(&visit, rule, term));
	}
	visit.facts->in_progress = false;
	return 0;
}

int reach_add(struct reach *reach, struct arena *arena, const struct chain *base, struct diag *diag)
{
	const struct policy *policy = reach->policy;

	if (!reach->facts)
		reach->facts = arena_new(arena, struct chain_facts, policy->chains.count);
	if (!reach->facts)
		return diag_no_memory(diag);
	return visit_chain((struct visit){ reach, arena, diag, base,
					   &reach->facts[base - policy->chains.at] });
}
