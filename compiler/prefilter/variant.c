/* Translates chains so that they accept whenever the firewall might. With M for the matches that
 * XDP can test and ? for those that it cannot:
 *
 *	M ? accept	M accept
 *	M ? drop	nothing, since the packet may go on
 *	M ? jump c	M jump c-perhaps, a copy of c whose drops return
 *	M ? return	M goto a perhaps-copy of the rest of this chain
 *	M ? goto c	both of the last two
 *
 * A perhaps-copy only leads to perhaps-copies, and those are shared, so the filter is at most a
 * few times the size of the firewall. Each ? is taken to be independent of the others. */
#include "compiler/prefilter/pass.h"

/* After this many copies of its remaining rules, the chain itself continues in MODE_PERHAPS. */
#define RESTS_MAX 4

static const char knock[] = "the packet changes a list that may admit others, as a knock does";
static const char rejection[] = "the firewall answers what it rejects; --reject-as-drop drops it";

struct walk {
	struct pass *pass;
	struct variant *variant;
	enum mode mode;
	unsigned int depth, n_rests;
	uint32_t chain, next_rule;
	bool ended; /* no packet gets further */
};

/* The part of a rule that comes before its verdict. */
struct condition {
	const struct rule *rule;
	struct term *tests;
	uint32_t count;
	const char *doubt; /* why it may be false even if the tests are true, or NULL */
};

static int variant_of(struct pass *pass, uint32_t chain, uint32_t first_rule, enum mode mode,
		      unsigned int depth);

static int add_draft(struct walk *walk, const struct condition *condition, struct term verdict)
{
	struct arena *scratch = &walk->pass->scratch;
	const struct filter_rule filter_rule = {
		*condition->rule, arena_new(scratch, struct term, condition->count + 1),
		condition->count + 1
	};

	if (!filter_rule.terms)
		return -ENOMEM;
	memcpy(filter_rule.terms, condition->tests, condition->count * sizeof(struct term));
	*draft_verdict(&filter_rule) = verdict;
	walk->variant->drops |= verdict.kind == TERM_VERDICT && verdict.verdict == VERDICT_DROP;
	walk->variant->returns |= verdict.kind == TERM_RETURN;
	walk->ended |= !condition->count && verdict.kind != TERM_JUMP;
	return vec_push(scratch, &walk->variant->drafts, filter_rule);
}

static int let_through(struct walk *walk, const struct condition *condition, const char *cause)
{
	TRY(loss_note(walk->pass, cause, condition->rule->place));
	return add_draft(walk, condition, term_accept());
}

static int add_return(struct walk *walk, const struct condition *condition)
{
	return add_draft(walk, condition, (struct term){ .kind = TERM_RETURN });
}

static int add_transfer(struct walk *walk, const struct condition *condition, enum term_kind kind,
			uint32_t chain, uint32_t first_rule, enum mode mode)
{
	static const char too_deep[] = "the filter's jumps would nest too deep";
	struct variant *variant = walk->variant;
	const struct variant *target;
	int index;

	if (walk->depth == JUMP_DEPTH_MAX)
		return let_through(walk, condition, too_deep);
	index = variant_of(walk->pass, chain, first_rule, mode, walk->depth + 1);
	TRY(index);
	target = &walk->pass->variants.at[index];
	variant->reliances |= target->reliances;
	if (!target->drafts.count)
		return kind == TERM_GOTO ? add_return(walk, condition) : 0;
	if (walk->depth + 1 + target->height > JUMP_DEPTH_MAX)
		return let_through(walk, condition, too_deep);
	variant->height = MAX(variant->height, target->height + 1);
	variant->drops |= target->drops;
	variant->returns |= kind == TERM_GOTO && target->returns;
	walk->ended |= !condition->count && !target->returns;
	return add_draft(walk, condition, (struct term){ .kind = kind, .chain = index });
}

/* Handles a return that may or may not happen. Only MODE_SURE needs to: a perhaps-copy that ignores
 * a return only accepts more. */
static int add_doubtful_return(struct walk *walk, const struct condition *condition)
{
	if (walk->mode != MODE_SURE || walk->ended)
		return 0;
	if (condition->count && walk->n_rests++ < RESTS_MAX)
		return add_transfer(walk, condition, TERM_GOTO, walk->chain, walk->next_rule,
				    MODE_PERHAPS);
	walk->mode = MODE_PERHAPS;
	return 0;
}

static int add_doubtful(struct walk *walk, const struct condition *condition, struct term verdict)
{
	const bool watches = walk->mode == MODE_WATCH;

	if (!watches)
		TRY(loss_note(walk->pass, condition->doubt, condition->rule->place));
	if (verdict.kind == TERM_VERDICT)
		return verdict.verdict == VERDICT_DROP || watches ?
			       0 :
			       add_draft(walk, condition, verdict);
	if (term_is_jump(&verdict))
		TRY(add_transfer(walk, condition, TERM_JUMP, verdict.chain, 0,
				 watches ? MODE_WATCH : MODE_PERHAPS));
	if (verdict.kind == TERM_RETURN ||
	    (verdict.kind == TERM_GOTO && walk->pass->survey.returns[verdict.chain]))
		return add_doubtful_return(walk, condition);
	return 0;
}

static int add_verdict(struct walk *walk, const struct condition *condition, struct term verdict)
{
	if (verdict.kind == TERM_CONTINUE || walk->ended)
		return 0;
	if (condition->doubt)
		return add_doubtful(walk, condition, verdict);
	if (term_is_jump(&verdict)) {
		/* A drop in the callee becomes a return, which must end this copy too. */
		const bool is_last = !walk->pass->survey.returns[verdict.chain];

		return add_transfer(walk, condition,
				    is_last && walk->mode != MODE_SURE ? TERM_GOTO : verdict.kind,
				    verdict.chain, 0, walk->mode);
	}
	if (verdict.kind == TERM_VERDICT && walk->mode != MODE_SURE &&
	    (verdict.verdict == VERDICT_DROP || walk->mode == MODE_WATCH))
		return add_return(walk, condition);
	return add_draft(walk, condition, verdict);
}

/* Adds a map whose key cannot be tested, so any branch may be taken. An uncertain return leaves for
 * the firewall's next rule, so it must come after every branch that may accept. */
static int add_unknown_branches(struct walk *walk, const struct condition *condition,
				const struct branches *branches)
{
	bool returns = false;

	vec_for_each(branch, branches) {
		struct term verdict = branch->verdict;

		if (verdict.kind == TERM_GOTO) {
			returns |= walk->pass->survey.returns[verdict.chain];
			verdict.kind = TERM_JUMP;
		}
		if (verdict.kind == TERM_RETURN)
			returns = true;
		else
			TRY(add_verdict(walk, condition, verdict));
	}
	return returns ? add_verdict(walk, condition, (struct term){ .kind = TERM_RETURN }) : 0;
}

/* A map becomes a rule for each verdict. */
static int add_map(struct walk *walk, const struct condition *condition, struct term lookup)
{
	struct pass *pass = walk->pass;
	const struct set *map = term_set(pass->policy, &lookup);
	struct condition each = *condition;
	struct branches branches = { 0 };
	enum truth truth = truth_of_test(pass, &lookup, &walk->variant->reliances, &each.doubt);

	if (truth == TRUTH_NEVER)
		return 0;
	if (map->dynamic || map->has_timeouts)
		return let_through(walk, condition, each.doubt);
	TRY(map_split(&pass->scratch, map, &branches));
	if (map->n_keys == 1 && term_operand(pass->policy, &lookup, 0)->field == FIELD_CT_STATE &&
	    truth_of_states(pass, CT_NEW, &walk->variant->reliances) == TRUTH_ALWAYS) {
		vec_for_each(branch, &branches)
			if (CT_NEW & ct_states_among(branch->elements.at, branch->elements.count,
						     term_operand(pass->policy, &lookup, 0)->mask))
				return add_verdict(walk, condition, branch->verdict);
		return 0;
	}
	if (truth == TRUTH_UNKNOWN)
		return add_unknown_branches(walk, &each, &branches);
	each.count++;
	vec_for_each(branch, &branches) {
		each.tests[condition->count] = lookup;
		TRY(test_of_branch(pass, branch, &each.tests[condition->count]));
		TRY(add_verdict(walk, &each, branch->verdict));
	}
	return 0;
}

enum step {
	STEP_ON,
	STEP_DONE
};

/* An implied test is not printed, so it is removed with the test that implies it. */
static void leave_out_test(struct condition *condition)
{
	while (condition->count && condition->tests[condition->count - 1].implied)
		condition->count--;
}

static int take_test(struct walk *walk, struct condition *condition, struct term term)
{
	enum truth truth =
		truth_of_test(walk->pass, &term, &walk->variant->reliances, &condition->doubt);

	if (truth == TRUTH_TESTED)
		condition->tests[condition->count++] = term;
	if (truth == TRUTH_UNKNOWN)
		leave_out_test(condition);
	return truth == TRUTH_NEVER ? STEP_DONE : STEP_ON;
}

static int take_unsupported_match(struct walk *walk, struct condition *condition,
				  const struct unsupported *unsupported)
{
	const enum truth truth =
		truth_of_unsupported(walk->pass, unsupported, &walk->variant->reliances);
	struct term test;

	if (idiom_of(unsupported) == IDIOM_FROM_LOOPBACK) {
		const struct range name = { ifname_value("lo", 2), ifname_value("lo", 2) };

		TRY(test_make(walk->pass, operand_of(FIELD_META_IIFNAME), &name, 1, &test));
		return take_test(walk, condition, test);
	}
	if (truth == TRUTH_UNKNOWN)
		condition->doubt = unsupported->cause;
	return truth == TRUTH_NEVER ? STEP_DONE : STEP_ON;
}

static int take_unsupported(struct walk *walk, struct condition *condition,
			    const struct unsupported *unsupported)
{
	const enum idiom idiom = idiom_of(unsupported);

	if (idiom == IDIOM_KEEPS_LIST && walk->pass->survey.lists_open)
		return let_through(walk, condition, knock) ?: STEP_DONE;
	if (unsupported->kind == UNSUPPORTED_STATEMENT ||
	    (unsupported->kind == UNSUPPORTED_NOTRACK && walk->pass->view != VIEW_SYN))
		return STEP_ON;
	if (idiom == IDIOM_CLAMPS_MSS) {
		condition->doubt = unsupported->cause;
		return STEP_ON;
	}
	if (unsupported->kind == UNSUPPORTED_MATCH)
		return take_unsupported_match(walk, condition, unsupported);
	if (unsupported->kind == UNSUPPORTED_REJECT)
		return let_through(walk, condition, rejection) ?: STEP_DONE;
	return let_through(walk, condition, unsupported->cause) ?: STEP_DONE;
}

/* Returns an enum step, or a negative errno. */
static int take_term(struct walk *walk, struct condition *condition, struct term term)
{
	const struct policy *policy = walk->pass->policy;

	switch (term.kind) {
	case TERM_MATCH:
	case TERM_IN_SET:
		return take_test(walk, condition, term);
	case TERM_UNSUPPORTED:
		return take_unsupported(walk, condition,
					&policy->unsupported_terms.at[term.unsupported]);
	case TERM_COUNTER:
	case TERM_NAMED_COUNTER:
	case TERM_LOG:
		return STEP_ON;
	case TERM_SET_ETHER:
		TRY(let_through(walk, condition, "changing an address is left to the firewall"));
		return STEP_DONE;
	case TERM_SET_DSCP:
		condition->doubt = "setting the DSCP is left to the firewall";
		return STEP_ON;
	case TERM_LIMIT:
		condition->doubt =
			"a rate limit is left to the firewall, which would apply it again";
		return STEP_ON;
	case TERM_SET_UPDATE:
		condition->doubt = "meters and changes to sets are left to the firewall";
		if (!walk->pass->survey.opens[policy->updates.at[term.update].set])
			return STEP_ON;
		TRY(let_through(walk, condition, knock));
		break;
	case TERM_SYNPROXY:
	case TERM_NOTRACK:
		TRY(let_through(walk, condition, "the SYN proxy is left to the firewall"));
		break;
	case TERM_FWD:
		TRY(let_through(walk, condition, "forwarding is left to the firewall"));
		break;
	case TERM_VMAP:
		TRY(add_map(walk, condition, term));
		break;
	case TERM_VERDICT:
	case TERM_JUMP:
	case TERM_GOTO:
	case TERM_RETURN:
	case TERM_CONTINUE:
		TRY(add_verdict(walk, condition, term));
		break;
	}
	return STEP_DONE;
}

/* Translates the rule as if the terms of @hidden could not be tested. */
static int add_reading(struct walk *walk, const struct rule *rule, uint64_t hidden)
{
	const struct policy *policy = walk->pass->policy;
	struct term *tests = arena_new(&walk->pass->scratch, struct term, rule->terms.count + 1);
	struct condition condition = { rule, tests };
	int step = tests ? STEP_ON : -ENOMEM;

	for (uint32_t i = 0; step == STEP_ON && i < rule->terms.count; i++) {
		if (merging_hides(policy, rule, hidden, i)) {
			condition.doubt =
				"some versions of nft merge the tests of neighbouring fields";
			leave_out_test(&condition);
		} else {
			step = take_term(walk, &condition, policy->terms.at[rule->terms.first + i]);
		}
	}
	return step;
}

/* Adds the rule as written, then an uncertain copy for each merged test that may suffice alone. */
static int add_rule(struct walk *walk, const struct rule *rule)
{
	const struct merging merging = merging_of(walk->pass->policy, rule);

	walk->variant->reliances |= reliances_of_rule(walk->pass, rule);
	TRY(add_reading(walk, rule, merging.unknown));
	for (uint64_t rest = merging.alternatives; rest && !walk->ended; rest &= rest - 1)
		TRY(add_reading(walk, rule, merging.alternatives ^ (rest & -rest)));
	return 0;
}

static int variant_build(struct pass *pass, uint32_t chain, uint32_t first_rule, enum mode mode,
			 unsigned int depth)
{
	struct variant made = { 0 }, *variant = &made;
	struct walk walk = { pass, variant, mode, depth, .chain = chain, .next_rule = first_rule };
	const struct chain *origin = &pass->policy->chains.at[chain];

	variant->origin = origin;
	variant->table = pass->translated_chain->table;
	variant->suffix = mode == MODE_WATCH ? "alters" : mode == MODE_PERHAPS ? "perhaps" : NULL;
	while (!walk.ended && walk.next_rule < origin->rules.count)
		TRY(add_rule(&walk, &origin->rules.at[walk.next_rule++]));
	pass->n_rules_watched += mode == MODE_WATCH ? walk.next_rule - first_rule : 0;
	variant->returns |= !walk.ended;
	while (variant->drafts.count &&
	       draft_verdict(&variant->drafts.at[variant->drafts.count - 1])->kind == TERM_RETURN)
		variant->drafts.count--;
	TRY(vec_push(&pass->scratch, &pass->variants, made));
	return (int)pass->variants.count - 1;
}

static int variant_of(struct pass *pass, uint32_t chain, uint32_t first_rule, enum mode mode,
		      unsigned int depth)
{
	/* The key has all that knowledge.c reads of judge and base, so similar ones share
	 * variants. */
	const uint32_t parts[] = { chain,
				   first_rule,
				   mode,
				   pass->view,
				   pass->translated_chain->table,
				   pass->translated_chain->hook,
				   pass->base->hook,
				   pass->base == pass->translated_chain,
				   runs_after(pass->policy, pass->base, PRIORITY_CONNTRACK) };
	const u128 key = digest_add(0, parts, sizeof(parts));
	uint32_t *known = digest_map_at(&pass->scratch, &pass->known_variants, key);
	int index;

	if (known && *known)
		return (int)*known - 1;
	index = variant_build(pass, chain, first_rule, mode, depth);
	TRY(index);
	known = digest_map_at(&pass->scratch, &pass->known_variants, key);
	if (!known)
		return -ENOMEM;
	*known = index + 1;
	return index;
}

int variant_of_base(struct pass *pass)
{
	return variant_of(pass, pass->base - pass->policy->chains.at, 0, MODE_SURE, 0);
}

int variant_of_watched(struct pass *pass)
{
	return variant_of(pass, pass->base - pass->policy->chains.at, 0, MODE_WATCH, 2);
}
