/* Decides which of the firewall's tests XDP can evaluate with the same result. */
#include <netinet/in.h>

#include <linux/netfilter.h>

#include "compiler/formats/xtables_modules.h"
#include "compiler/prefilter/pass.h"

static bool is_interface(enum field_id field)
{
	return field == FIELD_META_IIF || field == FIELD_META_IIFNAME;
}

static bool is_in_transport_header(enum field_id field)
{
	return fields[field].base == BASE_TRANSPORT || base_is_list(fields[field].base) ||
	       field_tunnel(field);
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
	if (pass->group->last->hook == HOOK_INGRESS)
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
	return field_is_raw(field) || field_tunnel(field) ||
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

static const char *doubt_in_any_chain(const struct operand *operand)
{
	const enum field_id field = operand->field;

	if (field_is_random(field))
		return "the firewall draws its own random numbers";
	if (field == FIELD_RAW_IH)
		return "kernels differ on where the payload starts";
	if (field_is_raw(field) && operand->raw_offset_bits / 8 > UINT8_MAX)
		return "nftables may wrap an offset past byte 255";
	if (field_tunnel(field) && selector_layer(fields[field].selector) == LAYER_INNER_TRANSPORT)
		return "kernels differ in where they find a tunnel's inner transport header";
	return NULL;
}

/* Returns why the firewall may read a different value than XDP does, or NULL. */
static const char *doubt_of_operand(const struct pass *pass, const struct chain *base,
				    const struct operand *operand)
{
	const enum table_family family = family_of(pass->policy, base);
	const bool is_early = sees_frames(pass->policy, base);
	const enum field_id field = operand->field;
	const char *doubt = doubt_in_any_chain(operand);

	if (doubt)
		return doubt;
	if (fields[field].base == BASE_SCTP_CHUNK && is_early)
		return "this chain may take padding for an SCTP chunk";
	if (pass->view == VIEW_FRAGMENT && !holds_for_fragment(pass, field))
		return "a fragment does not show the whole packet";
	if (pass->group->last->hook != HOOK_INGRESS &&
	    (is_lost_after_ingress(field) || (is_early && may_lie_in_padding(field))))
		return "tags and padding are gone when the firewall sees a packet";
	if (base->hook == HOOK_FORWARD && changes_in_forwarding(field))
		return "a forward chain sees the TTL after it is lowered";
	if (pass->survey.writes_dscp && holds_dscp(field))
		return "another rule may have set the DSCP";
	if (pass->survey.writes_mss && depends_on_mss(field))
		return "another rule may have clamped the MSS";
	if (field == FIELD_META_PKTTYPE && (is_early || pass->survey.writes_pkttype))
		return "XDP cannot tell the packet type that this chain sees";
	if (is_interface(field) && base != pass->group->last && is_early)
		return "an earlier hook may know the interface by another name";
	if (field == FIELD_META_NFPROTO && family != pass->group->family && is_early)
		return "the rule is in a table of another family";
	return NULL;
}

bool term_reads_tunnel(const struct policy *policy, const struct term *term)
{
	for (unsigned int i = 0; i < term_count_operands(policy, term); i++)
		if (field_tunnel(term_operand(policy, term, i)->field))
			return true;
	return false;
}

static const char *doubt_of_values(const struct pass *pass, const struct term *term)
{
	const struct policy *policy = pass->policy;
	const struct set *set = term->kind == TERM_MATCH ? NULL : term_set(policy, term);

	if (term->kind == TERM_VMAP && term_reads_tunnel(policy, term))
		return "the map's key is inside a tunnel";
	if (set && set_is_live(set))
		return "the elements of a dynamic set, or one with timeouts, change as packets pass";
	/* Such a filter keeps the firewall's tables, so that "add" finds their sets. */
	if (set && set->name && !pass->group->is_merged && set->table != pass->group->last->table)
		return "the set belongs to another table";
	if (!set && term->ranges.count && term_operand(policy, term, 0)->field == FIELD_META_IIF &&
	    policy->ranges.at[term->ranges.first].hi <= UINT32_MAX)
		return "an interface index differs from boot to boot";
	return NULL;
}

static unsigned int reliances_of_field(const struct pass *pass, const struct chain *base,
				       enum field_id field)
{
	const struct table *table = &pass->policy->tables.at[base->table];
	unsigned int reliances = 0;

	/* Past the ingress hook a tagged frame is on a VLAN device, whose name is unknown here.
	 * Before that, kernels differ in how many tags they look through. */
	if (pass->group->last->hook != HOOK_INGRESS &&
	    (is_interface(field) || sees_frames(pass->policy, base)))
		reliances |= RELIES_ON_UNTAGGED;
	/* ip6tables-legacy and ipset look behind an AH header, where nftables stops. */
	if ((field == FIELD_META_L4PROTO || is_in_transport_header(field)) &&
	    table->family == TABLE_IP6 && (pass->host || xt_owns_table(table)))
		reliances |= RELIES_ON_NO_AH;
	return reliances;
}

/* After a match on an Ethernet address, nft checks a field's family by the outermost EtherType. */
void rely_for_rule(struct pass *pass, const struct chain *base, const struct rule *rule)
{
	const struct policy *policy = pass->policy;
	bool after_address = false;

	for (uint32_t i = 0; i < rule->terms.count && sees_frames(policy, base); i++) {
		const struct term *term = &policy->terms.at[rule->terms.first + i];

		for (unsigned int part = 0; part < term_count_operands(policy, term); part++) {
			const enum field_id field = term_operand(policy, term, part)->field;

			if (field >= FIELD_VLAN_PCP && field <= FIELD_VLAN_TYPE)
				return;
			if (after_address && (fields[field].families != FAMILIES_ALL ||
					      field == FIELD_META_PROTOCOL))
				pass->reliances |= RELIES_ON_UNTAGGED;
			after_address |= field == FIELD_ETHER_SADDR || field == FIELD_ETHER_DADDR;
		}
	}
}

bool test_holds(const struct policy *policy, const struct term *term, u128 value)
{
	const struct set *set = term->kind == TERM_MATCH ? NULL : term_set(policy, term);
	const size_t count = set ? set->elements.count : term->ranges.count;

	value &= term_operand(policy, term, 0)->mask;
	for (size_t i = 0; i < count; i++) {
		const struct range range =
			set ? set->elements.at[i] : policy->ranges.at[term->ranges.first + i];

		if (range.lo <= value && value <= range.hi)
			return !term->negated;
	}
	return term->negated;
}

/* A test of the interface needs no rule if it has one result on all that are filtered. */
static enum truth truth_of_interface(const struct pass *pass, const struct term *term)
{
	const struct host_facts *host = pass->host;
	const enum truth if_mixed = host->shares_link ? TRUTH_UNKNOWN : TRUTH_TESTED;
	size_t n_true = 0;

	if (term->kind != TERM_MATCH || !host->n_devices)
		return if_mixed;
	for (size_t i = 0; i < host->n_devices; i++)
		n_true += test_holds(pass->policy, term,
				     ifname_value(host->devices[i], strlen(host->devices[i])));
	if (n_true && n_true < host->n_devices)
		return if_mixed;
	return n_true ? TRUTH_ALWAYS : TRUTH_NEVER;
}

/* nftables has no "meta nfproto" in a table of one family. */
static enum truth truth_of_family(const struct pass *pass, const struct term *term)
{
	const enum table_family family = pass->group->family;

	if (family != TABLE_IP && family != TABLE_IP6)
		return TRUTH_TESTED;
	if (term->kind != TERM_MATCH)
		return TRUTH_UNKNOWN;
	return test_holds(pass->policy, term, family == TABLE_IP ? NFPROTO_IPV4 : NFPROTO_IPV6) ?
		       TRUTH_ALWAYS :
		       TRUTH_NEVER;
}

enum truth truth_of_test(struct pass *pass, const struct chain *base, const struct term *term,
			 const char **cause)
{
	const struct policy *policy = pass->policy;
	const unsigned int families = pass->group->families & table_families(policy, base->table);
	const char *doubt = doubt_of_values(pass, term);
	enum truth truth = TRUTH_TESTED;
	unsigned int needs = 0;

	for (unsigned int i = 0; i < term_count_operands(policy, term); i++) {
		const struct operand *operand = term_operand(policy, term, i);

		if (!(fields[operand->field].families & families))
			return TRUTH_NEVER;
		doubt = doubt ?: doubt_of_operand(pass, base, operand);
		needs |= reliances_of_field(pass, base, operand->field);
		if (truth == TRUTH_TESTED && operand->field == FIELD_META_NFPROTO)
			truth = truth_of_family(pass, term);
		if (truth == TRUTH_TESTED && is_interface(operand->field) && pass->host &&
		    !sees_frames(policy, base))
			truth = truth_of_interface(pass, term);
	}
	if (doubt || truth == TRUTH_UNKNOWN) {
		*cause = doubt ?: "XDP cannot tell the interface or family that this rule sees";
		return TRUTH_UNKNOWN;
	}
	pass->reliances |= needs;
	return truth;
}
