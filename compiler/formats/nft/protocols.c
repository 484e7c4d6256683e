/* Tracks a rule's protocols: adds the matches that a field implies, and records those that a match
 * fixes. */
#include <netinet/icmp6.h>
#include <netinet/in.h>
#include <netinet/ip_icmp.h>

#include <linux/if_ether.h>
#include <linux/netfilter.h>

#include "compiler/formats/nft/parser.h"

static void settle(int *settled, int protocol)
{
	*settled = *settled == PROTOCOL_OPEN || *settled == protocol ? protocol : PROTOCOL_SEVERAL;
}

static int imply_values(struct parser *p, enum field_id field, const struct range *ranges,
			size_t count)
{
	const size_t first = p->policy->ranges.count;

	for (size_t i = 0; i < count; i++)
		TRY(builder_push(&p->builder, &p->policy->ranges, ranges[i]));
	return rule_add_test(&p->builder, operand_of(field),
			     (struct term){ .kind = TERM_MATCH,
					    .implied = true,
					    .ranges = builder_close_ranges(&p->builder, first) });
}

int imply_match(struct parser *p, enum field_id field, unsigned int value, unsigned int other)
{
	return imply_values(p, field, (struct range[]){ { value, value }, { other, other } }, 2);
}

static int require_family(struct parser *p, const struct field *field, struct place place)
{
	static const struct symbol families[FAMILIES] = { { "IPv4", NFPROTO_IPV4 },
							  { "IPv6", NFPROTO_IPV6 },
							  { "ARP", NFPROTO_ARP } };
	const struct symbol *family = &families[__builtin_ctz(field->families)];

	if (field->families & (field->families - 1))
		return 0;
	settle(&p->context.nfproto, family->value);
	if (family->value == NFPROTO_ARP && current_family(p) == TABLE_INET)
		return parser_fail_at(p, place,
				      "a table of family inet, like a bare list, sees no ARP" HELP
				      "put this rule in a table of family netdev");
	if (p->context.nfproto == PROTOCOL_SEVERAL) {
		const int status = parser_fail_at(
			p, place,
			"conflicting protocols: '%s %s' is for %s, but the table or an earlier match names another family" HELP
			"write one rule for each, in a table of family inet or netdev",
			field->header, field->name, family->name);

		/* In an inet table, nft does not notice this conflict. */
		return p->context.by_ether_type && current_family(p) == TABLE_INET ?
			       excuse(p, status) :
			       status;
	}
	return family->value == NFPROTO_ARP ?
		       imply_match(p, FIELD_META_PROTOCOL, ETH_P_ARP, ETH_P_ARP) :
		       0;
}

/* ICMP and IGMP bring their own family, unless the rule has named a family or a protocol. */
static int imply_family(struct parser *p, int l4proto)
{
	int nfproto = l4proto == IPPROTO_ICMPV6 ? NFPROTO_IPV6 : NFPROTO_IPV4;

	if ((l4proto != IPPROTO_ICMP && l4proto != IPPROTO_ICMPV6 && l4proto != IPPROTO_IGMP) ||
	    p->context.nfproto != PROTOCOL_OPEN || p->context.l4proto != PROTOCOL_OPEN)
		return 0;
	p->context.nfproto = nfproto;
	return imply_match(p, FIELD_META_NFPROTO, nfproto, nfproto);
}

static int require_l4proto(struct parser *p, const struct field *field, struct place place)
{
	if (field->l4proto == ANY_L4PROTO || base_is_list(field->base))
		return 0;
	TRY(imply_family(p, field->l4proto));
	settle(&p->context.l4proto, field->l4proto);
	if (p->context.l4proto != PROTOCOL_SEVERAL)
		return 0;
	return parser_fail_at(
		p, place,
		"conflicting protocols: '%s %s' is for %s, but an earlier match names another protocol" HELP
		"write one rule for each, or for ports: meta l4proto { tcp, udp } th dport 53",
		field->header, field->name, field->header);
}

static bool is_tag(int ether_type)
{
	return ether_type == ETH_P_8021Q || ether_type == ETH_P_8021AD;
}

static int require_tag(struct parser *p, struct operand *operand, struct place place)
{
	if (p->context.tags_passed > 1)
		return fail_unsupported(p, place, "a third VLAN tag", "match the first two");
	if (p->context.tags_passed)
		operand->field += FIELD_INNER_VLAN_PCP - FIELD_VLAN_PCP;
	if (is_tag(p->context.ether_type))
		return 0;
	if (p->context.ether_type != PROTOCOL_OPEN)
		return parser_fail_at(
			p, place,
			"conflicting protocols: 'vlan' needs a tag, but an earlier match names another type" HELP
			"name the type behind the tag with 'vlan type'");
	p->context.ether_type = ETH_P_8021Q;
	return imply_match(p, FIELD_ETHER_TYPE, ETH_P_8021Q, ETH_P_8021Q);
}

/* The fields that only some ICMP messages have, and the types of those messages. */
static const struct message_field {
	enum field_id field;
	size_t count;
	struct range types[2];
} message_fields[] = {
#define ONLY(type)         \
	{                  \
		type, type \
	}
	{ FIELD_ICMP_ID, 2, { ONLY(ICMP_ECHOREPLY), ONLY(ICMP_ECHO) } },
	{ FIELD_ICMP_SEQUENCE, 2, { ONLY(ICMP_ECHOREPLY), ONLY(ICMP_ECHO) } },
	{ FIELD_ICMP_GATEWAY, 1, { ONLY(ICMP_REDIRECT) } },
	{ FIELD_ICMP_MTU, 1, { ONLY(ICMP_DEST_UNREACH) } },
	{ FIELD_ICMPV6_ID, 1, { { ICMP6_ECHO_REQUEST, ICMP6_ECHO_REPLY } } },
	{ FIELD_ICMPV6_SEQUENCE, 1, { { ICMP6_ECHO_REQUEST, ICMP6_ECHO_REPLY } } },
	{ FIELD_ICMPV6_MTU, 1, { ONLY(ICMP6_PACKET_TOO_BIG) } },
	{ FIELD_ICMPV6_MAX_DELAY, 1, { ONLY(MLD_LISTENER_QUERY) } },
	{ FIELD_ICMPV6_TADDR,
	  2,
	  { { MLD_LISTENER_QUERY, MLD_LISTENER_REDUCTION },
	    { ND_NEIGHBOR_SOLICIT, ND_REDIRECT } } },
	{ FIELD_ICMPV6_DADDR, 1, { ONLY(ND_REDIRECT) } },
#undef ONLY
};

static int require_message(struct parser *p, const struct message_field *wanted, enum tunnel tunnel,
			   struct place place)
{
	const struct field *field = &fields[wanted->field];
	const int type = p->context.icmp_type;
	bool fits = type < 0 || p->is_stored;

	for (size_t i = 0; i < wanted->count; i++)
		fits |= wanted->types[i].lo <= (u128)type && (u128)type <= wanted->types[i].hi;
	if (!fits)
		return excuse(
			p,
			parser_fail_at(p, place,
				       "conflicting types: a message of type %d has no '%s %s'" HELP
				       "remove the match on the type, which the field implies",
				       type, field->header, field->name));
	return imply_values(p,
			    field_in_tunnel(tunnel, field->l4proto == IPPROTO_ICMP ?
							    FIELD_ICMP_TYPE :
							    FIELD_ICMPV6_TYPE),
			    wanted->types, wanted->count);
}

int imply_message_type(struct parser *p, enum field_id field, struct place place)
{
	for (size_t i = 0; i < ARRAY_SIZE(message_fields); i++)
		if (message_fields[i].field == field_plain(field))
			return require_message(p, &message_fields[i], field_tunnel(field), place);
	return 0;
}

int require_context(struct parser *p, struct operand *operand, struct place place)
{
	const struct field *field = &fields[operand->field];

	if (field->base == BASE_TUNNEL)
		return require_tunnel(p, operand, place);
	TRY(require_family(p, field, place));
	TRY(require_l4proto(p, field, place));
	if (operand->field >= FIELD_VLAN_PCP && operand->field <= FIELD_VLAN_TYPE)
		return require_tag(p, operand, place);
	return imply_message_type(p, operand->field, place);
}

/* The match is printed, since --reject-as-drop removes the words that imply it. */
int require_reject_context(struct parser *p)
{
	struct word kind;
	bool is_ipv6;
	int value;

	if (!at_word(p, "reject") || !word_is(peek_ahead(p, 1).text, "with"))
		return 0;
	kind = peek_ahead(p, 2).text;
	if (word_is(kind, "tcp") && p->context.l4proto != IPPROTO_TCP)
		return rule_add_range(&p->builder, FIELD_META_L4PROTO,
				      (struct range){ IPPROTO_TCP, IPPROTO_TCP });
	is_ipv6 = word_is(kind, "icmpv6");
	value = is_ipv6 ? NFPROTO_IPV6 : NFPROTO_IPV4;
	if ((!is_ipv6 && !word_is(kind, "icmp")) || p->context.nfproto == value)
		return 0;
	if (current_family(p) == TABLE_INET)
		return rule_add_range(&p->builder, FIELD_META_NFPROTO,
				      (struct range){ value, value });
	value = is_ipv6 ? ETH_P_IPV6 : ETH_P_IP;
	return rule_add_range(&p->builder, FIELD_META_PROTOCOL, (struct range){ value, value });
}

/* Whether @protocol is a transport protocol. An IP header may instead name an extension header that
 * precedes one. */
static bool is_transport(u128 protocol)
{
	return protocol != IPPROTO_GRE &&
	       symbol_name(value_types[TYPE_INET_PROTO].symbols, (int64_t)protocol);
}

static void learn_ether_type(struct rule_context *context, enum field_id field, int type)
{
	if (field == FIELD_ETHER_TYPE)
		settle(&context->ether_type, type);
	else if (field != FIELD_META_PROTOCOL && is_tag(type))
		context->tags_passed++;
	context->by_ether_type = true;
	if (type == ETH_P_IP || type == ETH_P_IPV6)
		settle(&context->nfproto, type == ETH_P_IP ? NFPROTO_IPV4 : NFPROTO_IPV6);
	else if (type == ETH_P_ARP)
		settle(&context->nfproto, NFPROTO_ARP);
}

static void learn_icmp_type(struct parser *p, const struct term *term)
{
	const struct range *ranges = p->policy->ranges.at;
	const uint32_t first = term->ranges.first;

	if (!term->negated && term->ranges.count == 1 && ranges[first].lo == ranges[first].hi)
		p->context.icmp_type = (int)ranges[first].lo;
}

/* nftables learns the protocol from values that must be equal, and never from a range. */
void learn_protocol(struct parser *p, enum field_id id, struct term *term,
		    const struct value_shape *shape)
{
	const struct field *field = &fields[id];
	bool is_link =
		field->type == TYPE_ETHER_TYPE && id != FIELD_ARP_PTYPE && id != FIELD_GRE_PROTOCOL;
	int *settled = field->type == TYPE_NF_PROTO ? &p->context.nfproto : &p->context.l4proto;
	struct slice slice = term->ranges;

	if (field->base == BASE_TUNNEL) {
		learn_inner_protocol(p, id, term, shape);
		return;
	}
	if (id == FIELD_ICMP_TYPE || id == FIELD_ICMPV6_TYPE)
		learn_icmp_type(p, term);
	if ((field->type != TYPE_NF_PROTO && field->type != TYPE_INET_PROTO && !is_link) ||
	    field->base == BASE_EXTHDR || field->base == BASE_TRANSPORT || term->negated)
		return;
	for (uint32_t i = 0; i < slice.count; i++) {
		struct range range = p->policy->ranges.at[slice.first + i];
		bool single = range.lo == range.hi, alone = single && slice.count == 1;

		if (field->type == TYPE_INET_PROTO && shape->singles) {
			p->context.lists_gre |= single && range.lo == IPPROTO_GRE;
			p->context.lists_adjacent_protocols |= !single;
		}
		if (alone && !shape->singles)
			term->as_range = true;
		else if (is_link && alone)
			learn_ether_type(&p->context, id, (int)range.lo);
		else if (is_link ||
			 (field->base != BASE_META && !(single && is_transport(range.lo))))
			continue;
		else if (single || shape->singles)
			settle(settled, alone ? (int)range.lo : PROTOCOL_SEVERAL);
	}
}
