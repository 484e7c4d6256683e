/* Fields inside a tunnel, such as "vxlan ip saddr": the matches that they imply, and what the rule
 * has said of the inner packet. */
#include <netinet/in.h>

#include <linux/if_ether.h>

#include "compiler/formats/nft/parser.h"

enum tunnel tunnel_at(const struct parser *p)
{
	enum tunnel tunnel = TUNNELS - 1;

	while (tunnel && !at_word(p, tunnel_names[tunnel]))
		tunnel--;
	return tunnel;
}

int enter_tunnel(struct parser *p, enum tunnel tunnel, struct place place, struct operand *operand)
{
	const struct field *field = &fields[operand->field];

	if (field->families == FAMILY_BIT(FAMILY_OTHER) && tunnel_has_link(tunnel))
		return fail_unsupported(
			p, place, "ARP in a tunnel, which nftables accepts and never matches,",
			"filter it on the tunnel's own device");
	if (!tunnel_has_field(tunnel, operand->field))
		return parser_fail_at(
			p, place, "'%s' cannot be followed by '%s %s'" HELP "%s",
			tunnel_names[tunnel], field->header, field->name,
			field->base == BASE_LINK && !tunnel_has_link(tunnel) ?
				"write 'gretap' for a tunnel that carries Ethernet" :
				"name a field of an IP or a transport header, as in ip saddr");
	operand->field = field_in_tunnel(tunnel, operand->field);
	return 0;
}

static int require_carrier(struct parser *p, enum tunnel tunnel, struct place place)
{
	const int l4proto = p->context.l4proto;

	if (tunnel_has_header(tunnel))
		return l4proto == IPPROTO_UDP ?
			       0 :
			       excuse(p, parser_fail_at(p, place,
							"'%s' needs an earlier match on UDP" HELP
							"put its port first: udp dport %d",
							tunnel_names[tunnel],
							tunnel == TUNNEL_VXLAN ? 4789 : 6081));
	/* A list of adjacent protocols is printed as a range, which would then imply GRE. */
	if (l4proto == PROTOCOL_SEVERAL && p->context.lists_adjacent_protocols)
		return fail_unsupported(p, place, "a tunnel after a list of adjacent protocols",
					"write one rule for each");
	if (l4proto == PROTOCOL_OPEN && !p->context.lists_gre) {
		p->context.l4proto = IPPROTO_GRE;
		return imply_match(p, FIELD_META_L4PROTO, IPPROTO_GRE, IPPROTO_GRE);
	}
	if (l4proto == PROTOCOL_OPEN || l4proto == PROTOCOL_SEVERAL ||
	    protocol_has_tunnels(l4proto))
		return 0;
	return fail_unsupported(
		p, place,
		"a tunnel in a protocol other than GRE, IPIP, UDP and TCP, which never matches in nftables,",
		"match the inner header with @th");
}

static int conflict(struct parser *p, const struct field *field, struct place place)
{
	return parser_fail_at(
		p, place,
		"conflicting protocols: an earlier match rules out '%s %s' in the tunnel" HELP
		"write one rule for each",
		field->header, field->name);
}

/* An IP header is behind a tag only if the rule has named the tag. */
static int imply_inner_family(struct parser *p, enum tunnel tunnel, int ethertype)
{
	const bool ipv4 = ethertype == ETH_P_IP;

	p->context.inner.ethertype = ethertype;
	if (tunnel_has_link(tunnel))
		return imply_match(p,
				   field_in_tunnel(tunnel, p->context.inner.is_tagged ?
								   FIELD_VLAN_TYPE :
								   FIELD_ETHER_TYPE),
				   ethertype, ethertype);
	return imply_match(p, field_in_tunnel(tunnel, ipv4 ? FIELD_IP_VERSION : FIELD_IP6_VERSION),
			   ipv4 ? 4 : 6, ipv4 ? 4 : 6);
}

static int require_inner_family(struct parser *p, enum tunnel tunnel, const struct field *field,
				struct place place)
{
	const int ethertype = field->families == FAMILY_BIT(FAMILY_IPV4) ? ETH_P_IP : ETH_P_IPV6;
	struct inner_context *inner = &p->context.inner;

	if (inner->ethertype && inner->ethertype != ethertype)
		return conflict(p, field, place);
	inner->ethertype = ethertype;
	return tunnel_has_link(tunnel) ? imply_inner_family(p, tunnel, ethertype) : 0;
}

static int require_inner_l4proto(struct parser *p, enum tunnel tunnel, const struct field *field,
				 struct place place)
{
	struct inner_context *inner = &p->context.inner;
	const int l4proto = field->l4proto;

	if (inner->l4proto && inner->l4proto != l4proto)
		return conflict(p, field, place);
	if (!inner->ethertype &&
	    (l4proto == IPPROTO_ICMP || l4proto == IPPROTO_IGMP || l4proto == IPPROTO_ICMPV6))
		TRY(imply_inner_family(p, tunnel,
				       l4proto == IPPROTO_ICMPV6 ? ETH_P_IPV6 : ETH_P_IP));
	inner->l4proto = l4proto;
	return 0;
}

int require_tunnel(struct parser *p, const struct operand *operand, struct place place)
{
	const enum tunnel tunnel = field_tunnel(operand->field);
	const enum field_id plain = field_plain(operand->field);
	const struct field *field = &fields[plain];

	if (p->context.inner.tunnel && p->context.inner.tunnel != tunnel)
		return fail_unsupported(p, place, "a second kind of tunnel in a rule",
					"write one rule for each");
	p->context.inner.tunnel = tunnel;
	TRY(require_carrier(p, tunnel, place));
	if (plain >= FIELD_VLAN_PCP && plain <= FIELD_VLAN_TYPE) {
		p->context.inner.is_tagged = true;
		return imply_match(p, field_in_tunnel(tunnel, FIELD_ETHER_TYPE), ETH_P_8021Q,
				   ETH_P_8021Q);
	}
	if (field->base == BASE_NETWORK)
		return require_inner_family(p, tunnel, field, place);
	if (field->base != BASE_TRANSPORT || field->l4proto == ANY_L4PROTO)
		return 0;
	TRY(require_inner_l4proto(p, tunnel, field, place));
	return imply_message_type(p, operand->field, place);
}

void learn_inner_protocol(struct parser *p, enum field_id id, struct term *term,
			  const struct value_shape *shape)
{
	const struct range *range = &p->policy->ranges.at[term->ranges.first];
	const bool names_l4proto = field_plain(id) == FIELD_IP_PROTOCOL;
	struct inner_context *inner = &p->context.inner;

	if (id < FIELDS || (fields[id].type != TYPE_ETHER_TYPE && !names_l4proto) ||
	    term->negated || term->ranges.count != 1 || range->lo != range->hi)
		return;
	if (!shape->singles)
		term->as_range = true;
	else if (names_l4proto)
		inner->l4proto = (int)range->lo;
	else if (range->lo == ETH_P_8021Q)
		inner->is_tagged = true;
	else if (range->lo == ETH_P_IP || range->lo == ETH_P_IPV6)
		inner->ethertype = (int)range->lo;
}
