/* Lists what an arriving packet meets, in order: base chains, connection tracking, NAT and routing.
 * Of the chains that are not judges, only those with some effect are listed. */
#include "compiler/prefilter/pass.h"

#define PRIORITY_IPVS 98

enum stage {
	STAGE_NETDEV,
	STAGE_INET_INGRESS,
	STAGE_BRIDGE,
	STAGE_PREROUTING,
	STAGE_INPUT,
	STAGE_FORWARD,
};

/* Among the chains of one priority, a step of the stack comes first (-1) or last (1). */
static int64_t order_at(enum stage stage, int32_t priority, int side)
{
	return ((int64_t)stage << 36) + (int64_t)priority * 4 + side;
}

static int64_t order_of(const struct policy *policy, const struct chain *chain)
{
	const enum table_family family = family_of(policy, chain);
	const bool is_nat = chain->type == CHAIN_NAT;

	if (family == TABLE_BRIDGE)
		return order_at(STAGE_BRIDGE, 0, 0);
	if (chain->hook == HOOK_INGRESS)
		return order_at(family == TABLE_NETDEV ? STAGE_NETDEV : STAGE_INET_INGRESS,
				chain->priority, 0);
	/* Linux runs every nat chain at the priority of NAT itself. */
	if (chain->hook == HOOK_PREROUTING)
		return order_at(STAGE_PREROUTING, is_nat ? PRIORITY_DSTNAT : chain->priority, 0);
	return order_at(chain->hook == HOOK_INPUT ? STAGE_INPUT : STAGE_FORWARD,
			is_nat ? PRIORITY_SRCNAT : chain->priority, 0);
}

static int by_order(const void *left, const void *right)
{
	const struct step *a = left, *b = right;

	if (a->order != b->order)
		return a->order < b->order ? -1 : 1;
	return a->chain < b->chain ? -1 : a->chain > b->chain;
}

static bool may_be_met(const struct pass *pass, const struct chain *chain)
{
	const struct policy *policy = pass->policy;
	const struct chain *last = pass->group->last;

	if (chain->hook == HOOK_NONE || chain->hook > HOOK_FORWARD ||
	    policy->tables.at[chain->table].dormant || family_of(policy, chain) == TABLE_ARP ||
	    !(table_families(policy, chain->table) & pass->group->families))
		return false;
	if (family_of(policy, chain) == TABLE_BRIDGE)
		return last->hook != HOOK_INGRESS && (!pass->host || pass->host->shares_link);
	if (last->hook == HOOK_INGRESS)
		return order_of(policy, chain) <= order_of(policy, last);
	return chain->hook <= HOOK_PREROUTING || chain->hook == last->hook || pass->host;
}

/* IPVS takes its packets before the later chains of these hooks. */
static bool is_past_ipvs(const struct pass *pass, const struct chain *chain)
{
	return pass->host && pass->host->has_ipvs && chain->hook > HOOK_PREROUTING &&
	       chain->priority >= PRIORITY_IPVS;
}

struct steps {
	struct step *at;
	size_t count, room;
};

static int list_steps(struct pass *pass, struct steps *steps)
{
	const struct step of_stack[] = {
		{ STEP_FLOWTABLE, .order = order_at(STAGE_PREROUTING, INT32_MIN, -1) },
		{ STEP_CONNTRACK, .order = order_at(STAGE_PREROUTING, PRIORITY_CONNTRACK, 1) },
		{ STEP_NAT, .order = order_at(STAGE_PREROUTING, PRIORITY_DSTNAT, -1) },
		{ STEP_ROUTE, .order = order_at(STAGE_INPUT, INT32_MIN, -1) },
		{ STEP_END, .order = order_at(STAGE_INPUT, INT32_MAX, 1) },
	};
	const struct group *group = pass->group;
	size_t n_judges = 0;

	vec_for_each(chain, &pass->policy->chains) {
		const bool judges = n_judges < group->judges.count &&
				    chain == &pass->policy->chains.at[group->judges.at[n_judges]];
		const struct step step = { STEP_CHAIN, chain, order_of(pass->policy, chain),
					   .judges = judges && !is_past_ipvs(pass, chain) };

		n_judges += judges;
		if (may_be_met(pass, chain) && (judges || survey_of(pass, chain)->effects))
			TRY(vec_push(&pass->scratch, steps, step));
	}
	for (size_t i = 0; i < ARRAY_SIZE(of_stack) && group->last->hook != HOOK_INGRESS; i++)
		TRY(vec_push(&pass->scratch, steps, of_stack[i]));
	TRY(vec_push(&pass->scratch, steps, (struct step){ STEP_END, .order = INT64_MAX }));
	qsort(steps->at, steps->count, sizeof(*steps->at), by_order);
	return 0;
}

/* Ranks the rules in the order of a walk that follows each jump once. */
static int rank_chain(struct pass *pass, uint32_t index, uint32_t *rank);

static int rank_targets(struct pass *pass, const struct term *term, uint32_t *rank)
{
	if (term_is_jump(term))
		return rank_chain(pass, term->chain, rank);
	if (term->kind == TERM_VMAP)
		vec_for_each(data, &term_set(pass->policy, term)->data)
			TRY(rank_targets(pass, &data->verdict, rank));
	return 0;
}

static int rank_chain(struct pass *pass, uint32_t index, uint32_t *rank)
{
	const struct chain *chain = &pass->policy->chains.at[index];

	if (pass->ranks[index])
		return 0;
	pass->ranks[index] = arena_new(&pass->scratch, uint32_t, chain->rules.count + 1);
	if (!pass->ranks[index])
		return -ENOMEM;
	for (size_t i = 0; i < chain->rules.count; i++) {
		const struct slice terms = chain->rules.at[i].terms;

		pass->ranks[index][i] = ++*rank;
		if (terms.count)
			TRY(rank_targets(pass,
					 &pass->policy->terms.at[terms.first + terms.count - 1],
					 rank));
	}
	return 0;
}

static int add_step(struct pass *pass, struct step step, unsigned int unordered, uint32_t *rank)
{
	step.rank = ++*rank;
	step.unordered = unordered;
	if (step.chain)
		TRY(rank_chain(pass, step.chain - pass->policy->chains.at, rank));
	if (step.kind == STEP_END && step.order != INT64_MAX)
		pass->first_forward_step = pass->steps.count + 1;
	return vec_push(&pass->scratch, &pass->steps, step);
}

/* The effects of the chains from @first to @end, if two of them see the same packet. */
static unsigned int effects_of_tie(const struct pass *pass, const struct step *first,
				   const struct step *end)
{
	unsigned int effects = 0, families = 0, shared = 0;

	for (const struct step *step = first; step < end && step->chain; step++) {
		const unsigned int own = table_families(pass->policy, step->chain->table);

		shared |= families & own;
		families |= own;
		effects |= survey_of(pass, step->chain)->effects;
	}
	return shared ? effects : 0;
}

/* Chains of one priority run in no known order. So before any of them may drop a packet, all get
 * their chance to take it. */
int path_find(struct pass *pass)
{
	struct steps sorted = { 0 };
	unsigned int effects = 0;
	uint32_t rank = 0;

	pass->steps.count = 0;
	memset(pass->ranks, 0, pass->policy->chains.count * sizeof(*pass->ranks));
	TRY(list_steps(pass, &sorted));
	for (const struct step *first = sorted.at, *end = first; first < sorted.at + sorted.count;
	     first = end) {
		unsigned int unordered = effects;

		while (end < sorted.at + sorted.count && end->order == first->order)
			end++;
		effects = effects_of_tie(pass, first, end);
		unordered |= effects;
		for (const struct step *step = first; effects && step < end; step++)
			if (survey_of(pass, step->chain)->effects)
				TRY(add_step(pass, (struct step){ STEP_CHAIN, step->chain },
					     unordered, &rank));
		for (const struct step *step = first; step < end; step++)
			if (!effects || step->judges)
				TRY(add_step(pass, *step, unordered, &rank));
	}
	vec_drop(&pass->scratch, &sorted);
	return 0;
}
