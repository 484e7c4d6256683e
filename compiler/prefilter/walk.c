/* Follows every way that a packet may take through the firewall's chains, and builds the diagram of
 * what is then safe to do. With M for the matches that XDP can test, ? for those that it cannot, T
 * for what follows if the rule applies and F for what follows if it does not:
 *
 *	M	if M then T else F
 *	M ?	if M then either(T, F) else F
 *
 * So "? accept" passes, "? drop" vanishes, and so does "? return" before a drop. Each ? is taken to
 * be independent of the others. A chain is walked once for each caller and each set of facts. */
#include <net/if_arp.h>

#include "compiler/prefilter/pass.h"

/* Chains whose walks wait for each other. This bounds the C stack. */
#define DEPTH_MAX 640
/* Beyond this many sets of facts, a mark that a rule sets is unknown. */
#define FACTS_MAX 32
/* Each target of DNAT costs a walk of the later chains. Packets for further ones pass. */
#define TARGETS_MAX 32
/* A walk's limit of work. A rule costs about two, each time that it is met. */
#define WORK_MAX(policy) (200000 + 64 * ((size_t)(policy)->n_rules + (policy)->chains.count))

static const char knock[] = "the packet changes a list that may admit others, as a knock does";

/* A chain, and how the packet has come there. */
struct frame {
	uint32_t step, chain;
	uint32_t caller; /* 1 + an index of walk.frames, or 0 if a return ends the base chain */
	uint32_t resume; /* the caller's next rule */
};

struct walk {
	struct arena arena;
	VEC(struct frame) frames;
	VEC(uint32_t *) rests; /* by rule: 1 + the node for a packet that has come so far, or 0 */
	struct digest_map known_frames, known_rests, known_steps, known_facts, known_targets;
	unsigned int depth;
};

/* One way to read a rule. */
struct reading {
	struct pass *pass;
	struct frame frame;
	const struct step *step;
	const struct rule *rule;
	uint32_t index;
	struct condition at;
	uint64_t hidden;	      /* the terms that count as untestable */
	uint64_t alternatives, tried; /* see struct merging */
};

/* A run of matches. */
struct matches {
	struct term *tests;
	uint32_t count;
	const char *doubt; /* why they may be false even if the tests are true, or NULL */
	bool never;
};

static node_id walk_rest(struct pass *pass, struct frame frame, uint32_t index, struct facts facts);
static node_id walk_terms(const struct reading *reading, uint32_t first, struct facts facts);

static node_id out_of_memory(struct pass *pass)
{
	pass->diagram.no_memory = true;
	return NODE_PASS;
}

static uint32_t *slot_of(struct pass *pass, struct digest_map *map, u128 digest)
{
	uint32_t *slot = digest_map_at(&pass->walk->arena, map, digest);

	pass->diagram.no_memory |= !slot;
	return slot;
}

/* Returns whether the walk may nest one level deeper. The caller lowers .depth again. */
static bool walk_enter(struct pass *pass)
{
	const bool fits = pass->walk->depth < DEPTH_MAX;

	pass->walk->depth += fits;
	pass->diagram.gave_up |= !fits;
	return fits;
}

static node_id let_through(const struct reading *reading, const char *cause)
{
	loss_note(reading->pass, cause, reading->rule->place);
	return NODE_PASS;
}

static node_id leaf_of(struct pass *pass, struct leaf leaf)
{
	leaf.lookup = pass->view == VIEW_MISS	    ? LOOKUP_NO_ENTRY :
		      pass->view == VIEW_UNANSWERED ? LOOKUP_NEW :
						      LOOKUP_NONE;
	return diagram_leaf(&pass->diagram, leaf);
}

/* Ends the base chain. Another group takes over the drops of a chain that is no judge here. */
static node_id decide(struct pass *pass, uint32_t step, struct provenance origin,
		      enum outcome outcome, struct facts facts)
{
	if (outcome == OUTCOME_PASS || !pass->steps.at[step].judges)
		return walk_step(pass, step + 1, facts);
	return leaf_of(pass, (struct leaf){ origin, outcome });
}

static enum outcome outcome_of(enum verdict verdict)
{
	return verdict == VERDICT_DROP ? OUTCOME_DROP : OUTCOME_PASS;
}

static node_id walk_return(struct pass *pass, struct frame frame, struct facts facts)
{
	const struct chain *base = pass->steps.at[frame.step].chain;

	if (frame.caller)
		return walk_rest(pass, pass->walk->frames.at[frame.caller - 1], frame.resume,
				 facts);
	return decide(pass, frame.step, (struct provenance){ base }, outcome_of(base->policy),
		      facts);
}

/* Goes on to an uncertain copy of the rule for each merged test that may suffice alone, and then to
 * the next rule. */
static node_id walk_next(const struct reading *reading, struct facts facts)
{
	const uint64_t left = reading->alternatives & ~reading->tried;
	struct reading other = *reading;

	if (!left)
		return walk_rest(reading->pass, reading->frame, reading->index + 1, facts);
	other.tried |= left & -left;
	other.hidden = reading->alternatives ^ (left & -left);
	return walk_terms(&other, 0, facts);
}

static node_id walk_jump(const struct reading *reading, const struct term *jump, struct facts facts)
{
	struct pass *pass = reading->pass;
	struct walk *walk = pass->walk;
	struct frame callee = reading->frame;
	uint32_t *known;

	callee.chain = jump->chain;
	if (!pass->survey.chains[jump->chain].returns) {
		callee.caller = callee.resume = 0;
	} else if (jump->kind == TERM_JUMP) {
		known = slot_of(pass, &walk->known_frames,
				digest_add(0, &reading->frame, sizeof(reading->frame)));
		if (!known || (!*known && vec_push(&walk->arena, &walk->frames, reading->frame)))
			return out_of_memory(pass);
		callee.caller = *known = *known ?: walk->frames.count;
		callee.resume = reading->index + 1;
	}
	return walk_rest(pass, callee, 0, facts);
}

static node_id walk_verdict(const struct reading *reading, const struct term *verdict,
			    struct facts facts)
{
	if (term_is_jump(verdict))
		return walk_jump(reading, verdict, facts);
	if (verdict->kind == TERM_RETURN)
		return walk_return(reading->pass, reading->frame, facts);
	if (verdict->kind == TERM_CONTINUE)
		return walk_next(reading, facts);
	return decide(reading->pass, reading->frame.step, reading->at.origin,
		      outcome_of(verdict->verdict), facts);
}

/* For when the term that implies the latest tests is not printed. */
static void print_implied(const struct matches *matches)
{
	for (uint32_t i = matches->count; i-- && matches->tests[i].implied;)
		matches->tests[i].implied = false;
}

/* An implied test is not printed, so it is removed with the test that implies it. */
static void leave_out(struct matches *matches, const char *doubt)
{
	matches->doubt = doubt;
	while (matches->count && matches->tests[matches->count - 1].implied)
		matches->count--;
}

/* A test that the target is sure to meet still needs the packet to have its field. */
static enum truth take_target(const struct reading *reading, const struct facts *facts,
			      struct matches *matches, struct term *term)
{
	static const struct range any_port = { 0, UINT16_MAX };
	struct pass *pass = reading->pass;
	const enum field_id field = term_operand(pass->policy, term, 0)->field;
	const enum truth truth =
		truth_after_dnat(pass, reading->step->chain, target_of(pass, facts), term);

	if (truth != TRUTH_ALWAYS)
		return truth;
	if (fields[field].base == BASE_TRANSPORT) {
		*term = test_make(pass, operand_of(field), (struct values){ &any_port, 1 });
		return TRUTH_TESTED;
	}
	print_implied(matches);
	return TRUTH_ALWAYS;
}

/* What a field in a tunnel means depends on the protocol that the rule has named before it. So the
 * filter can print the field only after that test. */
static bool names_carrier(const struct policy *policy, const struct matches *matches)
{
	for (uint32_t i = 0; i < matches->count && !matches->doubt; i++) {
		const struct term *test = &matches->tests[i];
		const struct field *field = &fields[term_operand(policy, test, 0)->field];

		if (field->base == BASE_TRANSPORT && field->l4proto != ANY_L4PROTO)
			return true;
		if (field->type == TYPE_INET_PROTO && field->base == BASE_META &&
		    test->kind == TERM_MATCH && !test->negated && !test->as_range &&
		    policy->ranges.at[test->ranges.first].lo ==
			    policy->ranges.at[test->ranges.first].hi)
			return true;
	}
	return false;
}

static void take_test(const struct reading *reading, const struct facts *facts,
		      struct matches *matches, struct term term)
{
	struct pass *pass = reading->pass;
	const char *doubt = "'ct state' needs connection tracking, and XDP runs before it";
	enum truth truth;

	if (!term_reads_conntrack(pass->policy, &term)) {
		truth = truth_of_test(pass, reading->step->chain, &term, &doubt);
		if (truth == TRUTH_TESTED && facts->dnat) {
			doubt = "a DNAT may have changed the field";
			truth = take_target(reading, facts, matches, &term);
		}
	} else {
		truth = truth_of_conntrack(pass, facts, &term);
		if (pass->options->conntrack)
			doubt = "the connection's state is tested before tracking, or in a set";
		else if (truth == TRUTH_ALWAYS && pass->view == VIEW_WHOLE &&
			 facts->states & CT_ESTABLISHED && facts->states != CT_ANY)
			loss_note(pass, doubt, reading->rule->place);
	}
	if (truth == TRUTH_TESTED && term_reads_tunnel(pass->policy, &term)) {
		doubt = matches->doubt ?:
				"the tunnel's protocol is not matched just before its fields";
		truth = names_carrier(pass->policy, matches) ? truth : TRUTH_UNKNOWN;
		term.implied = false;
	}
	matches->never |= truth == TRUTH_NEVER;
	if (truth == TRUTH_TESTED)
		matches->tests[matches->count++] = term;
	if (truth == TRUTH_UNKNOWN)
		leave_out(matches, doubt);
}

static bool has_exact_types(const struct reading *reading, const struct facts *facts,
			    const struct meaning *meaning)
{
	const struct chain *base = reading->step->chain;

	if (facts->dnat && base->hook == HOOK_PREROUTING)
		return false;
	return reading->pass->host && meaning_tests_address(meaning) &&
	       base->hook != HOOK_INGRESS && family_of(reading->pass->policy, base) != TABLE_BRIDGE;
}

/* Returns false if the term is more than a match. */
static bool take_unsupported(const struct reading *reading, const struct facts *facts,
			     struct matches *matches, const struct unsupported *unsupported)
{
	const struct meaning *meaning = &unsupported->meaning;
	enum truth truth;

	if (unsupported->kind != UNSUPPORTED_MATCH || meaning->changes ||
	    has_exact_types(reading, facts, meaning))
		return false;
	if (meaning_tests(meaning, SUBJECT_IIFTYPE) && meaning->value == ARPHRD_LOOPBACK &&
	    !meaning->partial) {
		const struct term lo =
			test_of_value(reading->pass, FIELD_META_IIFNAME, ifname_value("lo", 2));

		take_test(reading, facts, matches, meaning->negated ? test_negated(lo) : lo);
		return true;
	}
	truth = truth_of_meaning(reading->pass, facts, meaning);
	matches->never |= truth == TRUTH_NEVER;
	if (truth == TRUTH_UNKNOWN)
		matches->doubt = unsupported->cause;
	return true;
}

/* Adds @term to @matches. Returns false if it must be walked by itself. */
static bool take_term(const struct reading *reading, const struct facts *facts,
		      struct matches *matches, struct term term)
{
	const struct pass *pass = reading->pass;

	switch (term.kind) {
	case TERM_MATCH:
	case TERM_IN_SET:
		if (is_in_partial_set(pass, &term))
			return false;
		take_test(reading, facts, matches, term);
		return true;
	case TERM_UNSUPPORTED:
		return take_unsupported(reading, facts, matches,
					&pass->policy->unsupported_terms.at[term.unsupported]);
	case TERM_SET_DSCP:
		matches->doubt = "setting the DSCP is left to the firewall";
		return true;
	case TERM_QUOTA:
		matches->doubt =
			"a quota is left to the firewall, which would count the packet again";
		return true;
	case TERM_LIMIT:
		matches->doubt = "a rate limit is left to the firewall, which would apply it again";
		return true;
	case TERM_SET_UPDATE:
		if (pass->survey.sets[pass->policy->updates.at[term.update].set].opens)
			return false;
		matches->doubt = "meters and changes to sets are left to the firewall";
		return true;
	case TERM_COUNTER:
	case TERM_NAMED_COUNTER:
	case TERM_LOG:
		return true;
	case TERM_SET_ETHER:
	case TERM_FWD:
	case TERM_SYNPROXY:
	case TERM_NOTRACK:
	case TERM_VMAP:
	case TERM_VERDICT:
	case TERM_JUMP:
	case TERM_GOTO:
	case TERM_RETURN:
	case TERM_CONTINUE:
		break;
	}
	return false;
}

/* What is safe if the rule may apply or not. */
static node_id in_doubt(const struct reading *reading, const char *doubt, node_id yes, node_id no)
{
	if (yes != no)
		loss_note(reading->pass, doubt, reading->rule->place);
	return diagram_either(&reading->pass->diagram, no, yes);
}

static node_id test_matches(const struct reading *reading, const struct matches *matches,
			    node_id yes, node_id no)
{
	struct diagram *diagram = &reading->pass->diagram;
	struct condition condition = reading->at;

	if (matches->doubt)
		yes = in_doubt(reading, matches->doubt, yes, no);
	if (yes == no)
		return yes;
	condition.tests = matches->tests;
	condition.n_tests = matches->count;
	print_implied(matches);
	return diagram_test(diagram, diagram_condition(diagram, condition), yes, no);
}

/* A map becomes a rule for each verdict. */
static node_id walk_map(const struct reading *reading, const struct matches *before,
			const struct term *lookup, struct facts facts)
{
	struct pass *pass = reading->pass;
	const struct set *map = term_set(pass->policy, lookup);
	const bool changes = map->dynamic || map->has_timeouts;
	const struct branches *branches = changes ? NULL : map_branches(pass, lookup);
	node_id node = walk_next(reading, facts);

	if (!branches)
		return test_matches(reading, before,
				    let_through(reading, "the elements of this map may change"),
				    node);
	if (!diagram_spend(&pass->diagram, branches->count))
		return NODE_PASS;
	for (size_t i = branches->count; i--;) {
		struct matches each = *before;

		take_test(reading, &facts, &each, branch_test(&branches->at[i], lookup));
		if (!each.never)
			node = test_matches(reading, &each,
					    walk_verdict(reading, &branches->at[i].verdict, facts),
					    node);
	}
	return node;
}

/* Only the elements that outlast the lease are left, so any other key may still be in the set. */
static node_id walk_partial_set(const struct reading *reading, uint32_t index, struct term term,
				struct facts facts)
{
	const node_id yes = walk_terms(reading, index + 1, facts), no = walk_next(reading, facts);
	const node_id either = diagram_either(&reading->pass->diagram, no, yes);
	const node_id if_member = term.negated ? no : yes;
	struct term test;
	struct matches member = { &test };

	term.negated = false;
	take_test(reading, &facts, &member, term);
	return member.never ? no : test_matches(reading, &member, if_member, either);
}

/* A packet that has an entry or a template keeps it. Only with conntrack is it assumed that nothing
 * but the firewall gives one. */
static node_id walk_notrack(const struct reading *reading, uint32_t index, struct facts facts)
{
	const struct chain *base = reading->step->chain;
	struct facts exempt = facts;
	node_id node;

	if (facts.states) {
		if (facts.states & CT_INVALID)
			exempt.states |= CT_UNTRACKED;
		return walk_terms(reading, index + 1, exempt);
	}
	exempt.states = CT_UNTRACKED;
	node = walk_terms(reading, index + 1, exempt);
	if (reading->pass->options->conntrack && !facts.has_template &&
	    base->hook == HOOK_PREROUTING && base->priority < PRIORITY_CONNTRACK)
		return node;
	return diagram_either(&reading->pass->diagram, node, walk_terms(reading, index + 1, facts));
}

/* The proxy takes SYNs and ACKs. What it does with other segments differs between back ends. */
static node_id walk_synproxy(const struct reading *reading, const struct term *term,
			     struct facts facts)
{
	struct pass *pass = reading->pass;
	struct leaf leaf = { reading->at.origin, OUTCOME_CHECK_COOKIE, .synproxy = term->synproxy };
	node_id node;

	if (!pass->options->conntrack || !reading->step->judges || pass->view == VIEW_FRAGMENT ||
	    !pass->group->is_merged || facts.dnat)
		return let_through(reading, "the SYN proxy is left to the firewall");
	node = diagram_test(&pass->diagram,
			    CONDITION(pass, reading->at, test_of_segment(pass, SEGMENT_ACK)),
			    leaf_of(pass, leaf), NODE_PASS);
	leaf.outcome = OUTCOME_ANSWER_SYN;
	return diagram_test(&pass->diagram,
			    CONDITION(pass, reading->at, test_of_segment(pass, SEGMENT_SYN)),
			    leaf_of(pass, leaf), node);
}

static node_id walk_reject(const struct reading *reading, struct facts facts)
{
	struct pass *pass = reading->pass;

	if (!pass->options->reject_rate || !pass->group->is_merged)
		return let_through(
			reading, "the firewall answers what it rejects; --reject-as-drop drops it");
	return decide(pass, reading->frame.step, reading->at.origin,
		      facts.needs_no_answer ? OUTCOME_DROP : OUTCOME_REJECT, facts);
}

/* Only a packet with no entry is sure to get the rule's target. Half of the work is kept for the
 * packets that meet no DNAT. */
static node_id walk_dnat(const struct reading *reading, const struct unsupported *nat,
			 struct facts facts)
{
	struct pass *pass = reading->pass;
	const struct nat_target *target = &nat->meaning.target;
	const u128 key[] = { target->kind, target->port, target->address };
	const uint32_t next = dnat_next_step(pass, reading->frame.step);
	uint32_t *known;
	node_id node;

	if (!target->kind || !next || pass->view != VIEW_MISS || facts.states & CT_RELATED ||
	    pass->diagram.work_left < WORK_MAX(pass->policy) / 2)
		return let_through(reading, nat->cause);
	known = slot_of(pass, &pass->walk->known_targets, digest_add(0, key, sizeof(key)));
	if (!known || (!*known && pass->walk->known_targets.count > TARGETS_MAX))
		return let_through(reading, nat->cause);
	facts.dnat = *known = *known ?: 1 + (nat - pass->policy->unsupported_terms.at);
	facts.states = CT_NEW;
	node = walk_step(pass, next, facts);
	if (node == NODE_PASS)
		return let_through(reading, nat->cause);
	return diagram_test(&pass->diagram,
			    condition_of_families(pass, reading->at, dnat_families(target)), node,
			    NODE_PASS);
}

/* Returns @facts after a statement. Each new set of facts costs a walk of all that follows. */
static struct facts facts_after(struct pass *pass, struct facts facts,
				const struct meaning *meaning)
{
	struct digest_map *known = &pass->walk->known_facts;

	facts_assign(pass, &facts, meaning);
	facts.has_template |= !facts.states && meaning->subject != SUBJECT_MARK;
	if (known->count < FACTS_MAX)
		slot_of(pass, known, digest_add(0, &facts, sizeof(facts)));
	else if (meaning_changes(meaning, SUBJECT_MARK) ||
		 meaning_changes(meaning, SUBJECT_CT_MARK))
		facts.mark = facts.ct_mark = (struct bits){ 0 };
	return facts;
}

static node_id walk_unsupported(const struct reading *reading, uint32_t index,
				const struct unsupported *unsupported, struct facts facts)
{
	const struct meaning *meaning = &unsupported->meaning;
	struct pass *pass = reading->pass;
	node_id node;

	if (unsupported->kind == UNSUPPORTED_REJECT)
		return walk_reject(reading, facts);
	if (unsupported->kind == UNSUPPORTED_NOTRACK)
		return walk_notrack(reading, index, facts);
	if (unsupported->kind == UNSUPPORTED_NAT)
		return walk_dnat(reading, unsupported, facts);
	if (unsupported->kind == UNSUPPORTED_VERDICT ||
	    (unsupported->kind == UNSUPPORTED_REWRITE &&
	     meaning->changes != SUBJECT_BIT(SUBJECT_MSS)))
		return let_through(reading, unsupported->cause);
	if (meaning_changes(meaning, SUBJECT_LIST) && pass->survey.lists_open)
		return let_through(reading, knock);
	if (meaning_changes(meaning, SUBJECT_CT_ZONE) &&
	    (pass->view == VIEW_MISS || pass->view == VIEW_UNANSWERED))
		return let_through(reading, "XDP cannot look a connection up in another zone");
	node = walk_terms(reading, index + 1, facts_after(pass, facts, meaning));
	if (unsupported->kind == UNSUPPORTED_STATEMENT)
		return node;
	return in_doubt(reading, unsupported->cause, node, walk_next(reading, facts));
}

/* Walks on from a term that take_term() has left. */
static node_id walk_term(const struct reading *reading, uint32_t index, struct facts facts)
{
	struct pass *pass = reading->pass;
	const struct term *term = &pass->policy->terms.at[reading->rule->terms.first + index];
	const struct unsupported *unsupported;

	if (term->kind == TERM_IN_SET)
		return walk_partial_set(reading, index, *term, facts);
	if (term->kind == TERM_SET_UPDATE)
		return let_through(reading, knock);
	if (term->kind == TERM_SET_ETHER)
		return let_through(reading, "changing an address is left to the firewall");
	if (term->kind == TERM_FWD)
		return let_through(reading, "forwarding is left to the firewall");
	if (term->kind == TERM_SYNPROXY)
		return walk_synproxy(reading, term, facts);
	if (term->kind == TERM_NOTRACK)
		return walk_notrack(reading, index, facts);
	if (term->kind != TERM_UNSUPPORTED)
		return walk_verdict(reading, term, facts);
	unsupported = &pass->policy->unsupported_terms.at[term->unsupported];
	if (!has_exact_types(reading, &facts, &unsupported->meaning))
		return walk_unsupported(reading, index, unsupported, facts);
	return test_address_type(pass, reading->at, reading->step->chain, &unsupported->meaning,
				 walk_terms(reading, index + 1, facts), walk_next(reading, facts));
}

/* Takes the matches from term @index on. Returns the index of the first other term, or the count.
 */
static uint32_t take_matches(const struct reading *reading, uint32_t index,
			     const struct facts *facts, struct matches *matches)
{
	struct pass *pass = reading->pass;
	const struct slice terms = reading->rule->terms;

	*matches = (struct matches){ arena_new(&pass->walk->arena, struct term, terms.count + 1) };
	if (!matches->tests)
		pass->diagram.no_memory = matches->never = true;
	for (; index < terms.count && !matches->never; index++) {
		if (merging_hides(pass->policy, reading->rule, reading->hidden, index))
			leave_out(matches,
				  "some versions of nft merge the tests of neighbouring fields");
		else if (!take_term(reading, facts, matches,
				    pass->policy->terms.at[terms.first + index]))
			break;
	}
	return index;
}

static node_id walk_terms(const struct reading *reading, uint32_t first, struct facts facts)
{
	struct pass *pass = reading->pass;
	const struct slice terms = reading->rule->terms;
	struct matches matches;
	uint32_t index;
	node_id node;

	if (!diagram_spend(&pass->diagram, 1) || !walk_enter(pass))
		return NODE_PASS;
	index = take_matches(reading, first, &facts, &matches);
	if (matches.never || index == terms.count) {
		node = walk_next(reading, facts);
	} else if (pass->policy->terms.at[terms.first + index].kind == TERM_VMAP) {
		node = walk_map(reading, &matches, &pass->policy->terms.at[terms.first + index],
				facts);
	} else {
		node = walk_term(reading, index, facts);
		if (matches.count || matches.doubt)
			node = test_matches(reading, &matches, node, walk_next(reading, facts));
	}
	pass->walk->depth--;
	return node;
}

static node_id walk_rule(struct pass *pass, struct frame frame, uint32_t index, struct facts facts)
{
	const struct chain *chain = &pass->policy->chains.at[frame.chain];
	const struct rule *rule = &chain->rules.at[index];
	const struct merging merging = merging_of(pass->policy, rule);
	const struct reading reading = {
		.pass = pass,
		.frame = frame,
		.step = &pass->steps.at[frame.step],
		.rule = rule,
		.index = index,
		.at = { { chain, rule }, .rank = pass->ranks[frame.chain][index] },
		.hidden = merging.unknown,
		.alternatives = merging.alternatives,
	};

	rely_for_rule(pass, reading.step->chain, rule);
	return walk_terms(&reading, 0, facts);
}

/* Whether every packet with these @facts surely leaves its chain at @rule. */
static bool ends_chain(const struct pass *pass, const struct rule *rule, const struct facts *facts)
{
	const struct policy *policy = pass->policy;

	for (uint32_t i = 0; i < rule->terms.count; i++) {
		const struct term *term = &policy->terms.at[rule->terms.first + i];

		if (term_traits(term) & (TRAIT_DECIDES | TRAIT_LEAVES))
			return true;
		if (term->kind != TERM_COUNTER && term->kind != TERM_LOG &&
		    (!term_reads_conntrack(policy, term) ||
		     truth_of_conntrack(pass, facts, term) != TRUTH_ALWAYS))
			break;
	}
	return false;
}

static uint32_t *rests_of(struct pass *pass, struct frame frame, const struct facts *facts)
{
	const size_t count = pass->policy->chains.at[frame.chain].rules.count + 1;
	struct walk *walk = pass->walk;
	uint32_t *known =
		slot_of(pass, &walk->known_rests,
			digest_add(digest_add(0, &frame, sizeof(frame)), facts, sizeof(*facts)));
	uint32_t *rests;

	if (known && *known)
		return walk->rests.at[*known - 1];
	if (!known || !diagram_spend(&pass->diagram, count))
		return NULL;
	rests = arena_new(&walk->arena, uint32_t, count);
	if (!rests || vec_push(&walk->arena, &walk->rests, rests)) {
		pass->diagram.no_memory = true;
		return NULL;
	}
	*known = walk->rests.count;
	return rests;
}

/* The rules are walked from last to first, so that each finds the node of the next one ready. */
static node_id walk_rest(struct pass *pass, struct frame frame, uint32_t index, struct facts facts)
{
	const struct chain *chain = &pass->policy->chains.at[frame.chain];
	uint32_t *rests = rests_of(pass, frame, &facts);
	uint32_t last = index;

	if (!rests)
		return NODE_PASS;
	while (last < chain->rules.count && !rests[last] &&
	       !ends_chain(pass, &chain->rules.at[last], &facts))
		last++;
	for (uint32_t i = last + 1; i-- > index;)
		if (!rests[i])
			rests[i] = 1 + (i == chain->rules.count ? walk_return(pass, frame, facts) :
								  walk_rule(pass, frame, i, facts));
	return rests[index] - 1;
}

node_id walk_base_chain(struct pass *pass, uint32_t step, struct facts facts)
{
	const struct frame frame = { step, pass->steps.at[step].chain - pass->policy->chains.at };

	return walk_rest(pass, frame, 0, facts);
}

node_id walk_step(struct pass *pass, uint32_t step, struct facts facts)
{
	const u128 digest = digest_add(step, &facts, sizeof(facts));
	uint32_t *known = slot_of(pass, &pass->walk->known_steps, digest);
	node_id node;

	if (known && *known)
		return *known - 1;
	if (!known || !walk_enter(pass))
		return NODE_PASS;
	node = walk_step_anew(pass, step, facts);
	pass->walk->depth--;
	known = slot_of(pass, &pass->walk->known_steps, digest);
	if (known)
		*known = node + 1;
	return node;
}

node_id walk_view(struct pass *pass, enum view view)
{
	static const struct bits zero = { .known = UINT32_MAX };
	struct walk walk = { 0 };
	struct facts facts = { 0 };
	node_id node;

	if (pass->options->conntrack && !(pass->host && pass->host->has_tc_ingress))
		facts.mark = zero;
	if (view == VIEW_MISS)
		facts.ct_mark = zero;
	pass->view = view;
	pass->walk = &walk;
	pass->diagram.work_left = WORK_MAX(pass->policy);
	node = walk_step(pass, 0, facts);
	pass->diagram.work_left = WORK_MAX(pass->policy);
	pass->walk = NULL;
	arena_free(&walk.arena);
	return node;
}
