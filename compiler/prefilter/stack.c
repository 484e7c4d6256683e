/* What the network stack does to a packet between the firewall's chains. */
#include <netinet/icmp6.h>
#include <netinet/in.h>

#include "compiler/prefilter/pass.h"

#define PORT_NETBIOS_NS 137
#define PORT_SNMP 161
#define IP_WORDS_WITHOUT_OPTIONS 5

static struct condition place_of(const struct pass *pass, uint32_t index)
{
	const struct step *step = &pass->steps.at[index];

	return (struct condition){ { step->chain ?: pass->group->last }, .rank = step->rank };
}

/* Those of @states that no rule tells from @state. */
static unsigned int states_like(const struct pass *pass, unsigned int state, unsigned int states)
{
	for (unsigned int tested = 0; tested <= CT_ANY; tested++)
		if (pass->survey.state_tests >> tested & 1)
			states &= tested & state ? tested : ~tested;
	return states;
}

/* Walks on from @step once for each group of @states that the firewall treats alike. */
static node_id walk_states(struct pass *pass, uint32_t step, struct facts facts,
			   unsigned int states)
{
	/* The state that most often passes comes first, since that ends the search. */
	const unsigned int first = states & CT_ESTABLISHED ?: states & CT_NEW ?: states & -states;
	node_id node;

	facts.states = states_like(pass, first, states);
	if (facts.states & CT_RELATED)
		facts.ct_mark = (struct bits){ 0 }; /* it has its master's */
	node = walk_step(pass, step, facts);
	if (node == NODE_PASS || facts.states == states)
		return node;
	/* A segment that could be new is invalid only if it is corrupt, and gets no answer then. */
	facts.needs_no_answer = pass->view == VIEW_MISS && first == CT_NEW &&
				(states & ~facts.states) == CT_INVALID;
	return diagram_either(&pass->diagram, node,
			      walk_states(pass, step, facts, states & ~facts.states));
}

/* A packet that a helper expects has no entry yet, but is related. */
static node_id allow_for_helpers(struct pass *pass, uint32_t step, struct facts facts, node_id node)
{
	const unsigned int expected = pass->survey.expected;
	const struct condition at = place_of(pass, step);
	struct diagram *diagram = &pass->diagram;
	node_id related;

	if (!expected)
		return node;
	related = diagram_either(diagram, node, walk_states(pass, step + 1, facts, CT_RELATED));
	if (related != node)
		loss_note(
			pass,
			"packets that a conntrack helper may expect, which XDP cannot tell from new ones",
			pass->survey.helper ? pass->survey.helper->place : at.origin.chain->place);
	if (expected & EXPECTS_TCP && expected & EXPECTS_UDP)
		return related;
	if (expected & EXPECTS_BROADCAST_REPLIES)
		node = diagram_test_late(diagram,
					 CONDITION(pass, at,
						   test_of_either(pass, FIELD_UDP_SPORT,
								  PORT_NETBIOS_NS, PORT_SNMP)),
					 related, node);
	if (!(expected & (EXPECTS_TCP | EXPECTS_UDP)))
		return node;
	return diagram_test_late(
		diagram,
		CONDITION(pass, at,
			  test_of_value(pass, FIELD_META_L4PROTO,
					expected & EXPECTS_TCP ? IPPROTO_TCP : IPPROTO_UDP)),
		related, node);
}

/* Only a SYN, or an ACK that tracking may pick up, starts a connection. */
static node_id walk_miss(struct pass *pass, uint32_t step, struct facts facts)
{
	const bool is_strict = pass->host && pass->host->tcp_is_strict;
	const struct term starts =
		test_of_segment(pass, SEGMENT_SYN | (is_strict ? 0 : SEGMENT_ACK));
	const node_id may_start = allow_for_helpers(
		pass, step, facts, walk_states(pass, step + 1, facts, CT_NEW | CT_INVALID));

	return diagram_test_late(&pass->diagram,
				 CONDITION(pass, place_of(pass, step), test_negated(starts)),
				 walk_states(pass, step + 1, facts, CT_INVALID), may_start);
}

static node_id walk_conntrack(struct pass *pass, uint32_t step, struct facts facts)
{
	facts.has_template = false;
	if (facts.states)
		return walk_step(pass, step + 1, facts);
	switch (pass->view) {
	case VIEW_SYN:
		return diagram_test(
			&pass->diagram,
			CONDITION(pass, place_of(pass, step), test_of_segment(pass, SEGMENT_SYN)),
			walk_states(pass, step + 1, facts, CT_NEW), NODE_PASS);
	case VIEW_UNANSWERED:
		return allow_for_helpers(pass, step, facts,
					 walk_states(pass, step + 1, facts, CT_NEW | CT_INVALID));
	case VIEW_MISS:
		return walk_miss(pass, step, facts);
	case VIEW_WHOLE:
	case VIEW_FRAGMENT:
		break;
	}
	return walk_states(pass, step + 1, facts, CT_ANY);
}

/* The NAT of a known connection is in its entry, and that of an expected one in its helper's. */
static node_id walk_nat(struct pass *pass, uint32_t step, struct facts facts)
{
	const unsigned int translated = view_is_new(pass->view) ? CT_RELATED : STATES_WITH_ENTRY;
	condition_id strays = CONDITION_FALSE;

	if (facts.states & translated)
		strays = condition_of_families(pass, place_of(pass, step),
					       pass->survey.nat_families);
	if (strays != CONDITION_FALSE && pass->group->last->hook > HOOK_PREROUTING)
		loss_note(
			pass,
			"packets of known connections, which NAT may give other addresses and routes",
			pass->survey.nat->place);
	if (strays == CONDITION_TRUE)
		return NODE_PASS;
	return diagram_test(&pass->diagram, strays, NODE_PASS, walk_step(pass, step + 1, facts));
}

/* Before the forward hook, the stack answers a packet that has run out of hops, and a neighbour
 * solicitation that it proxies. */
static node_id walk_forwarded(struct pass *pass, struct condition at, struct facts facts)
{
	const struct host_facts *host = pass->host;
	const unsigned int families = (host->forwards[FAMILY_IPV4] ? FAMILY_BIT(FAMILY_IPV4) : 0) |
				      (host->forwards[FAMILY_IPV6] ? FAMILY_BIT(FAMILY_IPV6) : 0);
	const condition_id forwards = condition_of_families(pass, at, families);
	const struct term answered[] = {
		test_of_either(pass, FIELD_IP_TTL, 0, 1),
		test_of_either(pass, FIELD_IP6_HOPLIMIT, 0, 1),
		test_of_either(pass, FIELD_ICMPV6_TYPE, ND_NEIGHBOR_SOLICIT, ND_NEIGHBOR_ADVERT),
	};
	node_id node;

	/* On a shared link, the address may be that of a guest. */
	if (forwards == CONDITION_FALSE || host->shares_link)
		return NODE_PASS;
	node = walk_step(pass, pass->first_forward_step, facts);
	for (size_t i = 0; i < ARRAY_SIZE(answered); i++)
		if (pass->group->family != TABLE_IP || i == 0)
			node = diagram_test(&pass->diagram, CONDITION(pass, at, answered[i]),
					    NODE_PASS, node);
	return diagram_test(&pass->diagram, forwards, node, NODE_PASS);
}

static node_id walk_route(struct pass *pass, uint32_t step, struct facts facts)
{
	const struct condition at = place_of(pass, step);
	struct by_address next = { .special = NODE_PASS };
	node_id node;

	if (!pass->host)
		return walk_step(pass,
				 pass->group->last->hook == HOOK_FORWARD ?
					 pass->first_forward_step :
					 step + 1,
				 facts);
	next.local = walk_step(pass, step + 1, facts);
	next.ordinary = walk_forwarded(pass, at, facts);
	node = facts.dnat ? dnat_route(pass, target_of(pass, &facts), next) :
			    test_address(pass, at, FAMILIES_IP, false, next);
	if (!pass->host->forwards[FAMILY_IPV4])
		return node;
	/* A source route may send on a packet that is addressed to this host. */
	return diagram_test(&pass->diagram,
			    CONDITION(pass, at,
				      test_negated(test_of_value(pass, FIELD_IP_HDRLENGTH,
								 IP_WORDS_WITHOUT_OPTIONS))),
			    NODE_PASS, node);
}

static node_id walk_chain_step(struct pass *pass, uint32_t index, struct facts facts)
{
	const struct step *step = &pass->steps.at[index];
	const struct chain *chain = step->chain;
	const condition_id applies = condition_of_families(
		pass, place_of(pass, index), table_families(pass->policy, chain->table));
	const bool may_be_skipped =
		!step->judges && (chain->devices.count || chain->type == CHAIN_NAT ||
				  family_of(pass->policy, chain) == TABLE_BRIDGE);
	node_id through, past;

	if (chain->type == CHAIN_NAT && !(facts.states & (CT_NEW | CT_RELATED)))
		return walk_step(pass, index + 1, facts);
	through = walk_base_chain(pass, index, facts);
	if (applies == CONDITION_TRUE && !may_be_skipped)
		return through;
	past = walk_step(pass, index + 1, facts);
	if (may_be_skipped)
		through = diagram_either(&pass->diagram, past, through);
	return diagram_test(&pass->diagram, applies, through, past);
}

node_id walk_step_anew(struct pass *pass, uint32_t step, struct facts facts)
{
	const struct unsupported *offload = pass->survey.offload;

	if (pass->steps.at[step].unordered & EFFECT_MARKS)
		facts.mark = facts.ct_mark = (struct bits){ 0 };
	if (pass->steps.at[step].unordered & EFFECT_TEMPLATE && !facts.states)
		facts.has_template = true;
	switch (pass->steps.at[step].kind) {
	case STEP_CHAIN:
		return walk_chain_step(pass, step, facts);
	case STEP_FLOWTABLE:
		if (!offload || view_is_new(pass->view))
			return walk_step(pass, step + 1, facts);
		loss_note(
			pass,
			"packets of known connections, which a flowtable may take past the chains",
			offload->place);
		break;
	case STEP_CONNTRACK:
		return walk_conntrack(pass, step, facts);
	case STEP_NAT:
		return walk_nat(pass, step, facts);
	case STEP_ROUTE:
		return walk_route(pass, step, facts);
	case STEP_END:
		break;
	}
	return NODE_PASS;
}
