/* Decides which of the firewall's tests XDP can evaluate with the same result. */
#include <netinet/in.h>

#include "compiler/formats/xtables_modules.h"
#include "compiler/prefilter/pass.h"

bool runs_after(const struct policy *policy, const struct chain *base, int32_t priority)
{
	if (policy->tables.at[base->table].family == TABLE_BRIDGE)
		return false;
	return base->hook == HOOK_PREROUTING ? base->priority > priority :
					       base->hook > HOOK_PREROUTING;
}

enum truth truth_of_states(const struct pass *pass, unsigned int states, unsigned int *reliances)
{
	if (!states || states == CT_ANY)
		return states ? TRUTH_ALWAYS : TRUTH_NEVER;
	if (pass->view != VIEW_SYN || !runs_after(pass->policy, pass->base, PRIORITY_CONNTRACK))
		return TRUTH_UNKNOWN;
	*reliances |= RELIES_ON_STATE;
	return states & CT_NEW ? TRUTH_ALWAYS : TRUTH_NEVER;
}

/* "ct status dnat" is false in VIEW_SYN, since a SYN that may meet DNAT was already accepted. */
enum truth truth_of_unsupported(const struct pass *pass, const struct unsupported *unsupported,
				unsigned int *reliances)
{
	if (pass->view != VIEW_SYN || idiom_of(unsupported) != IDIOM_WAS_DNATED)
		return TRUTH_UNKNOWN;
	*reliances |= RELIES_ON_STATE;
	return TRUTH_NEVER;
}

static bool is_interface(enum field_id field)
{
	return field == FIELD_META_IIF || field == FIELD_META_IIFNAME;
}

static bool is_in_transport_header(enum field_id field)
{
	return fields[field].base == BASE_TRANSPORT || fields[field].base == BASE_TCP_OPTION;
}

/* Whether the chain sees frames before the IP stack has checked and trimmed them. */
static bool sees_frames(const struct policy *policy, const struct chain *base)
{
	return base->hook == HOOK_INGRESS || policy->tables.at[base->table].family == TABLE_BRIDGE;
}

/* Whether the firewall reads the same value from a fragment as XDP does. After reassembly that
 * needs a field on which all fragments agree, and in IPv6 the protocol may differ. */
static bool holds_for_fragment(const struct pass *pass, enum field_id field)
{
	if (pass->translated_chain->hook == HOOK_INGRESS)
		return !is_in_transport_header(field);
	return field == FIELD_IP_SADDR || field == FIELD_IP_DADDR || field == FIELD_IP_PROTOCOL ||
	       field == FIELD_IP6_SADDR || field == FIELD_IP6_DADDR ||
	       field == FIELD_META_NFPROTO || field == FIELD_META_PROTOCOL || is_interface(field);
}

static bool is_lost_after_ingress(enum field_id field)
{
	return field == FIELD_META_LENGTH ||
	       (fields[field].base == BASE_LINK && field != FIELD_ETHER_SADDR &&
		field != FIELD_ETHER_DADDR);
}

/* TCP and UDP fields are never in the padding: such a frame would be malformed. */
static bool may_lie_in_padding(enum field_id field)
{
	return field_is_raw(field) ||
	       (fields[field].base == BASE_TRANSPORT && fields[field].l4proto != IPPROTO_TCP &&
		fields[field].l4proto != IPPROTO_UDP);
}

static bool changes_in_forwarding(enum field_id field)
{
	return field == FIELD_IP_TTL || field == FIELD_IP6_HOPLIMIT || field == FIELD_IP_CHECKSUM ||
	       field == FIELD_RAW_NH;
}

static bool holds_dscp(enum field_id field)
{
	return field == FIELD_IP_DSCP || field == FIELD_IP6_DSCP || field == FIELD_IP_CHECKSUM ||
	       field == FIELD_RAW_NH || field == FIELD_RAW_LL;
}

/* MSS clamping may also add the option, which changes lengths and checksums. */
static bool depends_on_mss(enum field_id field)
{
	return fields[field].base == BASE_TCP_OPTION || field_is_raw(field) ||
	       field == FIELD_TCP_DOFF || field == FIELD_TCP_CHECKSUM || field == FIELD_IP_LENGTH ||
	       field == FIELD_IP_CHECKSUM || field == FIELD_IP6_LENGTH ||
	       field == FIELD_META_LENGTH;
}

/* Returns why the firewall may read a different value than XDP does, or NULL. */
static const char *doubt_of_operand(const struct pass *pass, const struct operand *operand)
{
	const struct table *tables = pass->policy->tables.at;
	const enum table_family family = tables[pass->base->table].family;
	const bool is_early = sees_frames(pass->policy, pass->base);
	const enum field_id field = operand->field;

	if (pass->view == VIEW_FRAGMENT && !holds_for_fragment(pass, field))
		return "a fragment does not show the whole packet";
	if (pass->translated_chain->hook != HOOK_INGRESS &&
	    (is_lost_after_ingress(field) || (is_early && may_lie_in_padding(field))))
		return "tags and padding are gone when the firewall sees a packet";
	if (pass->base->hook == HOOK_FORWARD && changes_in_forwarding(field))
		return "a forward chain sees the TTL after it is lowered";
	if (pass->survey.writes_dscp && holds_dscp(field))
		return "another rule may have set the DSCP";
	if (pass->survey.writes_mss && depends_on_mss(field))
		return "another rule may have clamped the MSS";
	if (field == FIELD_META_PKTTYPE && (is_early || pass->survey.writes_pkttype))
		return "XDP cannot tell the packet type that this chain sees";
	if (is_interface(field) && pass->base != pass->translated_chain && is_early)
		return "an earlier hook may know the interface by another name";
	if (field == FIELD_META_NFPROTO && family != tables[pass->translated_chain->table].family)
		return "the rule is in a table of another family";
	return NULL;
}

static const char *doubt_of_values(const struct pass *pass, const struct term *term)
{
	const struct policy *policy = pass->policy;
	const struct set *set = term->kind == TERM_MATCH ? NULL : term_set(policy, term);

	if (set && set_is_live(set))
		return "the elements of a dynamic set, or one with timeouts, change as packets pass";
	if (set && set->name && term->kind == TERM_IN_SET &&
	    set->table != pass->translated_chain->table)
		return "the set belongs to another table";
	if (!set && term->ranges.count && term_operand(policy, term, 0)->field == FIELD_META_IIF &&
	    policy->ranges.at[term->ranges.first].hi <= UINT32_MAX)
		return "an interface index differs from boot to boot";
	return NULL;
}

static unsigned int reliances_of_field(const struct pass *pass, enum field_id field)
{
	const struct table *table = &pass->policy->tables.at[pass->base->table];
	unsigned int reliances = holds_for_fragment(pass, field) ? 0 : RELIES_ON_WHOLE;

	/* Past the ingress hook a tagged frame is on a VLAN device, whose name is unknown here.
	 * Before that, kernels differ in how many tags they look through. */
	if (pass->translated_chain->hook != HOOK_INGRESS &&
	    (is_interface(field) || sees_frames(pass->policy, pass->base)))
		reliances |= RELIES_ON_UNTAGGED;
	/* ip6tables-legacy and ipset look behind an AH header, where nftables stops. */
	if ((field == FIELD_META_L4PROTO || is_in_transport_header(field)) &&
	    table->family == TABLE_IP6 && xt_owns_table(table))
		reliances |= RELIES_ON_NO_AH;
	return reliances;
}

/* After a match on an Ethernet address, nft checks a field's family by the outermost EtherType. */
unsigned int reliances_of_rule(const struct pass *pass, const struct rule *rule)
{
	const struct policy *policy = pass->policy;
	bool after_address = false;

	for (uint32_t i = 0; i < rule->terms.count && sees_frames(policy, pass->base); i++) {
		const struct term *term = &policy->terms.at[rule->terms.first + i];

		for (unsigned int part = 0; part < term_count_operands(policy, term); part++) {
			const enum field_id field = term_operand(policy, term, part)->field;

			if (field >= FIELD_VLAN_PCP && field <= FIELD_VLAN_TYPE)
				return 0;
			if (after_address && (fields[field].families != FAMILIES_ALL ||
					      field == FIELD_META_PROTOCOL))
				return RELIES_ON_UNTAGGED;
			after_address |= field == FIELD_ETHER_SADDR || field == FIELD_ETHER_DADDR;
		}
	}
	return 0;
}

enum truth truth_of_test(const struct pass *pass, const struct term *term, unsigned int *reliances,
			 const char **cause)
{
	const struct policy *policy = pass->policy;
	const unsigned int n_keys = term->kind == TERM_MATCH ? 1 : term_set(policy, term)->n_keys;
	const char *doubt = doubt_of_values(pass, term);
	unsigned int needs = 0;

	if (term_reads_conntrack(policy, term)) {
		const enum truth truth =
			term->kind == TERM_MATCH &&
					term_operand(policy, term, 0)->field == FIELD_CT_STATE ?
				truth_of_states(pass, term_ct_states(policy, term), reliances) :
				TRUTH_UNKNOWN;

		if (truth == TRUTH_UNKNOWN)
			*cause = NEEDS_CONNTRACK;
		return truth;
	}
	for (unsigned int i = 0; i < n_keys; i++) {
		const struct operand *operand = term_operand(policy, term, i);

		if (!(fields[operand->field].families &
		      table_families(policy, pass->translated_chain->table)))
			return TRUTH_NEVER;
		doubt = doubt ?: doubt_of_operand(pass, operand);
		needs |= reliances_of_field(pass, operand->field);
	}
	if (doubt) {
		*cause = doubt;
		return TRUTH_UNKNOWN;
	}
	*reliances |= needs;
	return TRUTH_TESTED;
}
