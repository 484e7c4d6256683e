/* Follows a new packet past a DNAT or a redirect. The later chains see the target as its
 * destination, so their tests of the destination are decided here, and XDP needs none. */
#include "compiler/prefilter/pass.h"

static bool is_nat_step(const struct step *step)
{
	return step->chain && step->chain->hook == HOOK_PREROUTING &&
	       step->chain->type == CHAIN_NAT;
}

/* A filter chain at the priority of NAT may see either destination. */
uint32_t dnat_next_step(const struct pass *pass, uint32_t index)
{
	if (!pass->host || pass->host->shares_link || !is_nat_step(&pass->steps.at[index]))
		return 0;
	vec_for_each(step, &pass->steps)
		if (step->chain && step->chain->hook == HOOK_PREROUTING && !is_nat_step(step) &&
		    step->chain->priority == PRIORITY_DSTNAT)
			return 0;
	while (is_nat_step(&pass->steps.at[index]))
		index++;
	return index;
}

unsigned int dnat_families(const struct nat_target *target)
{
	if (target->kind == NAT_TO_HOST)
		return FAMILIES_IP;
	return FAMILY_BIT(target->kind == NAT_TO_IPV4 ? FAMILY_IPV4 : FAMILY_IPV6);
}

node_id dnat_route(const struct pass *pass, const struct nat_target *target, struct by_address next)
{
	const enum family family = target->kind == NAT_TO_IPV4 ? FAMILY_IPV4 : FAMILY_IPV6;

	if (target->kind == NAT_TO_HOST ||
	    values_hold(pass->addresses.local[family], target->address))
		return next.local;
	return values_hold(pass->addresses.special[family], target->address) ? next.special :
									       next.ordinary;
}

static bool is_address(enum field_id field)
{
	return field == FIELD_IP_DADDR || field == FIELD_IP6_DADDR;
}

static bool is_port(enum field_id field)
{
	return field == FIELD_TH_DPORT || field == FIELD_TCP_DPORT || field == FIELD_UDP_DPORT;
}

static bool may_change(const struct nat_target *target, const struct chain *base,
		       enum field_id field)
{
	/* Source NAT picks another port if the new connection would clash with a known one. */
	if (base->hook == HOOK_INPUT && base->priority >= PRIORITY_SRCNAT &&
	    (field == FIELD_TH_SPORT || field == FIELD_TCP_SPORT || field == FIELD_UDP_SPORT))
		return true;
	return is_address(field) || (is_port(field) && target->port) || field_is_raw(field) ||
	       field == FIELD_IP_CHECKSUM || field == FIELD_TCP_CHECKSUM ||
	       field == FIELD_UDP_CHECKSUM || field == FIELD_UDPLITE_CHECKSUM;
}

enum truth truth_after_dnat(const struct pass *pass, const struct chain *base,
			    const struct nat_target *target, const struct term *term)
{
	const struct policy *policy = pass->policy;
	const unsigned int n_operands = term_count_operands(policy, term);
	const enum field_id field = term_operand(policy, term, 0)->field;
	bool changes = false;

	for (unsigned int i = 0; i < n_operands; i++)
		changes |= may_change(target, base, term_operand(policy, term, i)->field);
	if (!changes)
		return TRUTH_TESTED;
	if (n_operands > 1 || is_in_partial_set(pass, term) ||
	    !(is_port(field) || (is_address(field) && target->kind != NAT_TO_HOST)))
		return TRUTH_UNKNOWN;
	if (!(fields[field].families & dnat_families(target)))
		return TRUTH_NEVER;
	return test_holds(policy, term, is_port(field) ? target->port : target->address) ?
		       TRUTH_ALWAYS :
		       TRUTH_NEVER;
}
