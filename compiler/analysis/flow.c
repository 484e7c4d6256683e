#include "compiler/analysis/flow.h"

#include <linux/if_ether.h>
#include <netinet/tcp.h>

#include "compiler/lower/interfaces.h"
#include "maps/conntrack.h"

struct writer {
	struct flow *flow;
	struct space *space;
	struct bdds *bdds;
	struct diag *diag;
	struct term_reader terms;
	const struct chain *base;
	uint32_t on_accept; /* a label, or NO_INDEX if no other base chain follows */
	VEC(uint32_t) labels;
};

/* How a packet reached a chain. */
struct call {
	const struct chain *chain;
	const struct rule *caller;
	bdd context;
	uint32_t on_return; /* a label */
};

struct rule_writer {
	struct writer *writer;
	const struct call *call;
	const struct rule *rule;
	bdd matches;  /* the matches so far, except what a gate has tested */
	uint32_t end; /* a label */
};

static int write_chain(struct writer *writer, const struct call *call);

static int label_new(struct writer *writer, uint32_t *label)
{
	*label = writer->labels.count;
	return vec_push(&writer->space->arena, &writer->labels, 0);
}

static void label_here(struct writer *writer, uint32_t label)
{
	writer->labels.at[label] = writer->flow->steps.count;
}

static int add_step(struct writer *writer, struct flow_step step)
{
	if (writer->flow->steps.count >= FLOW_STEPS_MAX)
		return -ELOOP;
	if (step.move == MOVE_DECIDE && step.verdict == VERDICT_ACCEPT &&
	    writer->on_accept != NO_INDEX) {
		step.move = MOVE_SKIP;
		step.target = writer->on_accept;
	}
	if (step.move == MOVE_DECIDE && !step.identity)
		step.identity = step.verdict;
	if (step.move == MOVE_DECIDE && step.rule && writer->flow->tells_rules_apart)
		step.identity += (uint64_t)step.rule->number << 3;
	step.bound = bdd_forget(writer->bdds, step.packets, writer->terms.rewritable);
	TRY(writer->bdds->error);
	return vec_push(&writer->space->arena, &writer->flow->steps, step);
}

static int add_rule_step(const struct rule_writer *rule, struct flow_step step)
{
	step.packets = bdd_and(rule->writer->bdds, rule->call->context, rule->matches);
	step.chain = rule->call->chain;
	step.rule = rule->rule;
	return add_step(rule->writer, step);
}

static void narrow(struct rule_writer *rule, bdd packets)
{
	rule->matches = bdd_and(rule->writer->bdds, rule->matches, packets);
}

static bool may_be_rewritten(const struct rule_writer *rule)
{
	return bdd_forget(rule->writer->bdds, rule->matches, rule->writer->terms.rewritable) !=
	       rule->matches;
}

/* Adds a gate: a step that tests the rewritable fields before a later step changes them. Packets
 * that fail go to @label, and later steps test only the other fields. */
static int add_gate(struct rule_writer *rule, uint32_t label)
{
	struct writer *writer = rule->writer;
	const bdd lasting = bdd_forget(writer->bdds, rule->matches, writer->terms.rewritable);

	rule->matches = bdd_minus(writer->bdds, lasting, rule->matches);
	TRY(add_rule_step(rule, (struct flow_step){ .move = MOVE_SKIP, .target = label }));
	rule->matches = lasting;
	return 0;
}

static int add_jump(struct rule_writer *rule, const struct term *term)
{
	struct writer *writer = rule->writer;
	const bool gated = may_be_rewritten(rule);
	struct call call = { &writer->flow->policy->chains.at[term->chain], rule->rule,
			     .on_return =
				     term->kind == TERM_GOTO ? rule->call->on_return : rule->end };
	uint32_t untaken;

	TRY(add_rule_step(rule, (struct flow_step){ .move = MOVE_NOTE, .ends_rule = true }));
	TRY(label_new(writer, &untaken));
	if (gated)
		TRY(add_gate(rule, untaken));
	call.context = bdd_and(writer->bdds, rule->call->context, rule->matches);
	TRY(write_chain(writer, &call));
	if (gated || term->kind == TERM_GOTO)
		TRY(add_rule_step(
			rule, (struct flow_step){ .move = MOVE_SKIP, .target = call.on_return }));
	label_here(writer, untaken);
	return 0;
}

static int add_ending(struct rule_writer *rule, const struct term *term)
{
	struct flow_step step = { .move = MOVE_NOTE, .ends_rule = true };

	if (term_is_jump(term))
		return add_jump(rule, term);
	if (term->kind == TERM_VERDICT) {
		step.move = MOVE_DECIDE;
		step.verdict = term->verdict;
	} else if (term->kind == TERM_FWD) {
		const char *device = rule->writer->flow->policy->strings.at[term->string];

		step.move = MOVE_DECIDE;
		step.verdict = VERDICT_REDIRECT;
		step.identity = digest_add(0, device, strlen(device)) << 3 | VERDICT_REDIRECT;
	} else if (term->kind == TERM_SYNPROXY) {
		const struct synproxy_options *options =
			&rule->writer->flow->policy->synproxies.at[term->synproxy].options;

		step.move = MOVE_DECIDE;
		step.verdict = VERDICT_ANSWER;
		step.identity = digest_add(0, options, sizeof(*options)) << 3 | VERDICT_ANSWER;
	} else if (term->kind == TERM_RETURN) {
		step.move = MOVE_SKIP;
		step.target = rule->call->on_return;
	}
	return add_rule_step(rule, step);
}

static int add_map(const struct rule_writer *rule, const struct term *term)
{
	struct term_reader *terms = &rule->writer->terms;
	uint32_t at;

	TRY(term_branches(terms, term, &at));
	for (; terms->branches.at[at].verdict; at++) {
		struct rule_writer branch = *rule;

		narrow(&branch, terms->branches.at[at].packets);
		TRY(add_ending(&branch, terms->branches.at[at].verdict));
	}
	return 0;
}

static bdd written_cube(struct space *space, const struct policy *policy, const struct term *term,
			u128 value)
{
	const enum field_id field = term_operand(policy, term, 0)->field;
	const uint32_t offset = fields[field].offset_bits;
	const enum family family = field == FIELD_IP_DSCP ? FAMILY_IPV4 : FAMILY_IPV6;

	return space_number(space,
			    term->kind == TERM_SET_DSCP ? network_variable(family, offset) :
							  VAR_LINK + offset,
			    fields[field].width_bits, value, value);
}

static int add_rewrite(struct rule_writer *rule, const struct term *term)
{
	struct space *space = rule->writer->space;
	const struct policy *policy = rule->writer->flow->policy;
	const struct operand *operand = term_operand(policy, term, 0);
	struct flow_step step = { .move = MOVE_REWRITE, .term = term, .field = REWRITES_DSCP };

	if (term->kind == TERM_SET_ETHER)
		step.field = operand->field == FIELD_ETHER_SADDR ? REWRITES_SOURCE :
								   REWRITES_DESTINATION;
	step.value = written_cube(space, policy, term,
				  term->kind == TERM_SET_DSCP ? term->dscp : term_ether(term));
	narrow(rule, space_read(space, operand)->present);
	if (may_be_rewritten(rule))
		TRY(add_gate(rule, rule->end));
	return add_rule_step(rule, step);
}

static int add_notrack(struct rule_writer *rule, const struct term *term)
{
	if (may_be_rewritten(rule))
		TRY(add_gate(rule, rule->end));
	return add_rule_step(rule,
			     (struct flow_step){ .move = MOVE_REWRITE,
						 .term = term,
						 .field = REWRITES_STATE,
						 .value = space_conntrack(rule->writer->space,
									  CONNTRACK_UNTRACKED) });
}

static int add_state(struct rule_writer *rule, const struct term *term)
{
	struct term_reader *terms = &rule->writer->terms;
	const u128 use = term_state_use(terms, term, rule->matches);
	const bool updates = term->kind == TERM_SET_UPDATE;

	if (updates)
		narrow(rule, term_key_present(terms, term));
	TRY(add_rule_step(rule,
			  (struct flow_step){ .move = MOVE_STATE, .identity = use, .term = term }));
	if (term_traits(term) & TRAIT_MAY_FAIL)
		narrow(rule, space_unknown(terms->space, use));
	return 0;
}

/* Returns 1 if the term ends its rule. */
static int add_term(struct rule_writer *rule, const struct term *term)
{
	const struct policy *policy = rule->writer->flow->policy;

	switch (term->kind) {
	case TERM_MATCH:
	case TERM_IN_SET:
		narrow(rule, term_packets(&rule->writer->terms, term));
		return 0;
	case TERM_COUNTER:
	case TERM_NAMED_COUNTER:
		return add_rule_step(rule, (struct flow_step){ .move = MOVE_COUNT, .term = term });
	case TERM_LOG:
		return add_rule_step(rule, (struct flow_step){ .move = MOVE_LOG, .term = term });
	case TERM_LIMIT:
	case TERM_QUOTA:
	case TERM_SET_UPDATE:
		return add_state(rule, term);
	case TERM_SET_DSCP:
	case TERM_SET_ETHER:
		return add_rewrite(rule, term);
	case TERM_NOTRACK:
		return add_notrack(rule, term);
	case TERM_VMAP:
		return add_map(rule, term) ?: 1;
	case TERM_UNSUPPORTED:
		return diag_fail_at(rule->writer->diag, rule->rule->place, "%s",
				    policy->unsupported_terms.at[term->unsupported].cause);
	case TERM_VERDICT:
	case TERM_JUMP:
	case TERM_GOTO:
	case TERM_RETURN:
	case TERM_CONTINUE:
	case TERM_FWD:
	case TERM_SYNPROXY:
		return add_ending(rule, term) ?: 1;
	}
	return -EINVAL;
}

static int add_terms(struct rule_writer *rule)
{
	for_each_term(term, rule->writer->flow->policy, rule->rule) {
		const int ended = add_term(rule, term);

		if (ended)
			return MIN(ended, 0);
	}
	return add_ending(rule, &(struct term){ TERM_CONTINUE });
}

static int write_chain(struct writer *writer, const struct call *call)
{
	struct flow *flow = writer->flow;

	vec_for_each(each, &call->chain->rules) {
		struct rule_writer rule = { writer, call, each, BDD_ALL };
		struct visit visit = { each,	     call->chain,	writer->base,
				       call->caller, flow->steps.count, .context = call->context };

		if (flow->visits.count >= FLOW_STEPS_MAX)
			return -ELOOP;
		TRY(label_new(writer, &rule.end));
		TRY(add_terms(&rule));
		label_here(writer, rule.end);
		visit.end = flow->steps.count;
		visit.matches = rule.matches;
		TRY(vec_push(&writer->space->arena, &flow->visits, visit));
	}
	return 0;
}

static bdd devices_of(struct space *space, const struct chain *chain)
{
	bdd any = chain->devices.count ? BDD_NONE : BDD_ALL;

	vec_for_each(device, &chain->devices)
		any = bdd_or(&space->bdds, any,
			     space_equal(space, FIELD_META_IIFNAME,
					 ifname_value(*device, strlen(*device))));
	return any;
}

static bdd seen_by(struct space *space, const struct scope *scope, const struct base *base)
{
	static const enum field_id destinations[] = { FIELD_IP_DADDR, FIELD_IP6_DADDR };
	bdd seen = BDD_NONE;

	if (base->only_arp)
		return space_equal(space, FIELD_META_PROTOCOL, ETH_P_ARP);
	for (int family = 0; family < FAMILIES; family++) {
		bdd packets = space->family[family];

		if (base->confined && family != FAMILY_OTHER)
			packets = space_among(space, space_read_field(space, destinations[family]),
					      ~(u128)0, scope->local[family].at,
					      scope->local[family].count);
		if (base->families & FAMILY_BIT(family))
			seen = bdd_or(&space->bdds, seen, packets);
	}
	return seen;
}

/* Whether a packet that @base accepts can meet another chain. */
static bool is_followed(const struct scope *scope, const struct base *base)
{
	for (const struct base *later = base + 1; later < scope->bases.at + scope->bases.count;
	     later++)
		if (later->families & base->families)
			return true;
	return false;
}

static int write_base(struct writer *writer, const struct base *base, bool on_own_devices)
{
	const struct scope *scope = &writer->flow->scope;
	const struct chain *chain = base->chain;
	struct call call = { chain, .context = seen_by(writer->space, scope, base) };

	if (on_own_devices)
		call.context =
			bdd_and(writer->bdds, call.context, devices_of(writer->space, chain));
	writer->base = chain;
	TRY(label_new(writer, &call.on_return));
	if (is_followed(scope, base))
		TRY(label_new(writer, &writer->on_accept));
	TRY(write_chain(writer, &call));
	label_here(writer, call.on_return);
	TRY(add_step(writer,
		     (struct flow_step){ call.context, .verdict = chain->policy, .chain = chain }));
	if (writer->on_accept != NO_INDEX)
		label_here(writer, writer->on_accept);
	writer->on_accept = NO_INDEX;
	return 0;
}

/* The step of conntrack_tighten() in bpf/synproxy/proxy.h. */
static int write_tightening(struct writer *writer)
{
	struct space *space = writer->space;
	const struct reading *flags = space_read_field(space, FIELD_TCP_FLAGS);
	const bdd syns = space_among(space, flags, TH_SYN | TH_ACK | TH_RST,
				     &(struct range){ TH_SYN, TH_SYN }, 1);
	const bdd others = bdd_and(writer->bdds, flags->present, bdd_not(writer->bdds, syns));
	const struct policy *policy = writer->flow->policy;
	struct flow_step step = { bdd_and(writer->bdds, others,
					  space_conntrack(space, CONNTRACK_MISS)),
				  .move = MOVE_REWRITE, .field = REWRITES_STATE,
				  .value = space_conntrack(space, CONNTRACK_INVALID) };

	/* Reports name the first notrack for it. */
	vec_for_each(chain, &policy->chains) {
		vec_for_each(rule, &chain->rules) {
			for_each_term(term, policy, rule) {
				if (term->kind != TERM_NOTRACK)
					continue;
				step.chain = chain;
				step.rule = rule;
				step.term = term;
				return add_step(writer, step);
			}
		}
	}
	return 0;
}

static int write_bases(struct writer *writer)
{
	struct flow *flow = writer->flow;
	struct bdds *bdds = writer->bdds;

	vec_for_each(base, &flow->scope.bases)
		flow->interfaces =
			bdd_or(bdds, flow->interfaces, devices_of(writer->space, base->chain));
	if (!flow->scope.bases.count)
		flow->interfaces = BDD_ALL;
	/* Test the interface once, so that the rules compare equal to a chain's without devices. */
	TRY(add_step(writer, (struct flow_step){ bdd_not(bdds, flow->interfaces),
						 .verdict = VERDICT_ACCEPT }));
	if (flow->scope.reach.has_notrack)
		TRY(write_tightening(writer));
	vec_for_each(base, &flow->scope.bases)
		TRY(write_base(writer, base,
			       devices_of(writer->space, base->chain) != flow->interfaces));
	return add_step(writer, (struct flow_step){ BDD_ALL, .verdict = VERDICT_ACCEPT });
}

static bool reads_ipv4_checksum(const struct operand *operand)
{
	const unsigned int first = operand_offset_bits(operand);
	const unsigned int end = first + operand_width_bits(operand);

	if (operand->field == FIELD_RAW_LL)
		return first < 8 * (ETH_HLEN + 8) + 96 && end > 8 * ETH_HLEN + 80;
	return operand->field == FIELD_IP_CHECKSUM ||
	       (operand->field == FIELD_RAW_NH && first < 96 && end > 80);
}

static int survey_term(struct writer *writer, const struct rule *rule, const struct term *term)
{
	const struct policy *policy = writer->flow->policy;

	if (term->kind == TERM_SET_DSCP || term->kind == TERM_SET_ETHER)
		writer->terms.rewritable = bdd_and(writer->bdds, writer->terms.rewritable,
						   written_cube(writer->space, policy, term, 0));
	if (term->kind == TERM_NOTRACK)
		writer->terms.rewritable = bdd_and(writer->bdds, writer->terms.rewritable,
						   space_conntrack(writer->space, 0));
	if (term->kind != TERM_SET_DSCP || term_operand(policy, term, 0)->field != FIELD_IP_DSCP)
		return 0;
	vec_for_each(operand, &policy->operands)
		if (reads_ipv4_checksum(operand))
			return diag_fail_at(
				writer->diag, rule->place,
				"this changes the IPv4 checksum, which a rule reads, and the analysis does not compute checksums" HELP
				"leave out one of the two");
	return 0;
}

/* The analysis would mistake an interface index for a name, so use the compiler's refusal. */
static int refuse_indexes(const struct flow *flow, struct diag *diag)
{
	AUTO_ARENA struct arena scratch = { 0 };
	struct interfaces interfaces = { 0 };
	struct lists lists = { 0 };

	vec_for_each(operand, &flow->policy->operands) {
		if (operand->field != FIELD_META_IIF)
			continue;
		TRY(lists_gather(&lists, &scratch, &flow->scope.reach));
		return interfaces_find(&interfaces, &scratch, &flow->scope, &lists, diag);
	}
	return 0;
}

/* Resolves labels to steps, and sets .bypass. Pending skips form a stack, nearest target on top. */
static int resolve_skips(struct writer *writer)
{
	struct flow *flow = writer->flow;
	AUTO_ARENA struct arena scratch = { 0 };
	VEC(uint32_t) targets = { 0 };

	TRY(vec_push(&scratch, &targets, flow->steps.count));
	vec_for_each(step, &flow->steps) {
		size_t at;

		while (targets.at[targets.count - 1] <= step - flow->steps.at)
			targets.count--;
		step->bypass = targets.at[targets.count - 1];
		if (step->move != MOVE_SKIP)
			continue;
		step->target = writer->labels.at[step->target];
		for (at = targets.count; targets.at[at - 1] < step->target;)
			at--;
		if (targets.at[at - 1] == step->target)
			continue;
		TRY(vec_push(&scratch, &targets, 0));
		memmove(&targets.at[at + 1], &targets.at[at],
			(targets.count - 1 - at) * sizeof(uint32_t));
		targets.at[at] = step->target;
	}
	return 0;
}

static int link_visits(struct flow *flow, struct arena *arena)
{
	flow->first_visit = arena_new(arena, uint32_t, flow->policy->n_rules + 1);
	if (!flow->first_visit)
		return -ENOMEM;
	memset(flow->first_visit, 0xff, (flow->policy->n_rules + 1) * sizeof(uint32_t));
	for (size_t i = flow->visits.count; i--;) {
		uint32_t *first = &flow->first_visit[flow->visits.at[i].rule->number];

		flow->visits.at[i].next = *first;
		*first = i;
	}
	return 0;
}

static int index_steps(struct flow *flow, struct space *space)
{
	TRY(step_index_start(&flow->index, space, flow->steps.count));
	for (int group = 0; group < STEP_GROUPS; group++)
		TRY(step_set_start(&flow->groups[group], &space->arena, &flow->index));
	for (uint32_t at = 0; at < flow->steps.count; at++) {
		const struct flow_step *step = &flow->steps.at[at];
		const bool decides = step->move == MOVE_DECIDE;
		const bool in[STEP_GROUPS] = {
			[STEPS_DECIDING] = decides,
			[STEPS_NOT_ACCEPTING] = decides && step->verdict != VERDICT_ACCEPT,
			[STEPS_NOT_DROPPING] = decides && step->verdict != VERDICT_DROP,
			[STEPS_DIVERTING] = step->move == MOVE_SKIP || step->move == MOVE_REWRITE,
			[STEPS_TURNING] = step->move <= MOVE_REWRITE,
			[STEPS_WATCHED] = step->move >= MOVE_REWRITE && step->move <= MOVE_LOG,
		};

		for (int group = 0; group < STEP_GROUPS; group++)
			step_set_put(&flow->groups[group], at, in[group] && step->bound);
		TRY(step_index_add(&flow->index, space, at, step->bound));
	}
	step_index_finish(&flow->index);
	return 0;
}

int flow_build(struct flow *flow, struct space *space, enum open_sets open_sets, struct diag *diag)
{
	struct writer writer = { flow,
				 space,
				 &space->bdds,
				 diag,
				 { space, flow->policy, open_sets, BDD_ALL },
				 .on_accept = NO_INDEX };

	TRY(scope_find(&flow->scope, &space->arena, flow->policy, flow->options, diag));
	TRY(refuse_indexes(flow, diag));
	vec_for_each(rule, &flow->scope.reach.rules)
		for_each_term(term, flow->policy, *rule)
			TRY(survey_term(&writer, *rule, term));
	TRY(write_bases(&writer));
	TRY(resolve_skips(&writer));
	TRY(link_visits(flow, &space->arena));
	return index_steps(flow, space);
}
