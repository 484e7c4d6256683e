/* Describes the packets that the parser lets through to the rules: bpf/parse/parse.h as a BDD. Each
 * "law" is a constraint on the variables.
 *
 * The set must contain every real packet, or a proof would be wrong. It does contain a few
 * impossible ones, which differ inside chains of extension headers and lists of options or chunks.
 */
#include <linux/if_ether.h>
#include <netinet/in.h>

#include "compiler/analysis/space.h"
#include "compiler/model/conntrack_words.h"
#include "compiler/packet/packet.h"

#define COUNTED_BYTES_MAX 65586

struct laws {
	struct space *space;
	struct bdds *bdds;
	bdd all; /* the packets that obey the laws so far */
};

static void require(struct laws *laws, bdd premise, bdd conclusion)
{
	laws->all = bdd_and(laws->bdds, laws->all, bdd_implies(laws->bdds, premise, conclusion));
}

static void forbid(struct laws *laws, bdd one, bdd other)
{
	require(laws, one, bdd_not(laws->bdds, other));
}

static bdd flag(struct laws *laws, uint32_t variable)
{
	return bdd_variable(laws->bdds, variable);
}

static bdd number_is(struct laws *laws, uint32_t first, unsigned int width, u128 value)
{
	return space_number(laws->space, first, width, value, value);
}

static bdd protocol_is(struct laws *laws, unsigned int protocol)
{
	return number_is(laws, VAR_L4PROTO, 8, protocol);
}

static bdd is_tag_type(struct laws *laws, uint32_t first)
{
	return bdd_or(laws->bdds, number_is(laws, first, 16, ETH_P_8021Q),
		      number_is(laws, first, 16, ETH_P_8021AD));
}

static bdd is_extension(struct laws *laws, uint32_t first)
{
	static const uint8_t skipped[] = { IPPROTO_HOPOPTS, IPPROTO_ROUTING, IPPROTO_FRAGMENT,
					   IPPROTO_DSTOPTS };
	bdd any = BDD_NONE;

	for (size_t i = 0; i < ARRAY_SIZE(skipped); i++)
		any = bdd_or(laws->bdds, any, number_is(laws, first, 8, skipped[i]));
	return any;
}

static bool is_read(const struct space *space, bool (*test)(enum field_id))
{
	for_each_reading(reading, space)
		if (test(reading->operand.field))
			return true;
	return false;
}

static bool is_extension_field(enum field_id field)
{
	return fields[field].base == BASE_EXTHDR;
}

static bool is_option_field(enum field_id field)
{
	return fields[field].base == BASE_TCP_OPTION;
}

static bool is_chunk_field(enum field_id field)
{
	return fields[field].base == BASE_SCTP_CHUNK;
}

/* A name has 1 to 15 bytes, and then zeros. */
static void name_laws(struct laws *laws)
{
	require(laws, BDD_ALL, number_is(laws, VAR_IIF + 8 * (IFNAME_BYTES - 1), 8, 0));
	for (uint32_t at = VAR_IIF + 8 * (IFNAME_BYTES - 1); at > VAR_IIF; at -= 8)
		require(laws, number_is(laws, at - 8, 8, 0), number_is(laws, at, 8, 0));
	forbid(laws, BDD_ALL, number_is(laws, VAR_IIF, 8, 0));
}

static void link_laws(struct laws *laws)
{
	require(laws, flag(laws, VAR_TWICE_TAGGED), flag(laws, VAR_TAGGED));
	require(laws, flag(laws, VAR_TAGGED), is_tag_type(laws, VAR_LINK + 96));
	require(laws, flag(laws, VAR_TWICE_TAGGED), is_tag_type(laws, VAR_LINK + 128));
	require(laws, BDD_ALL, space_has_network(laws->space, 0));
	require(laws, BDD_ALL,
		space_number(laws->space, VAR_LENGTH, LENGTH_BITS, 0, COUNTED_BYTES_MAX));
}

static bdd ip_length_holds(struct laws *laws, uint32_t first, unsigned int bytes)
{
	return bdd_or(laws->bdds, number_is(laws, first, 16, 0),
		      space_number(laws->space, first, 16, bytes, UINT16_MAX));
}

/* Where the transport header starts, and how the IP length counts what comes before it. */
struct layout {
	bdd packets;
	unsigned int offset, counted_offset;
	uint32_t ip_length;
	bool is_exact; /* if false, .offset is a minimum */
};

static void require_transport(struct laws *laws, const struct layout *layout, bdd kind,
			      unsigned int bytes)
{
	struct bdds *bdds = laws->bdds;

	require(laws, bdd_and(bdds, layout->packets, kind),
		bdd_and(bdds, space_has_network(laws->space, layout->offset + bytes),
			ip_length_holds(laws, layout->ip_length, layout->counted_offset + bytes)));
}

/* Ties the transport bytes to the frame's length: the first length that a packet lacks bounds the
 * frame. One law per length would be slow to combine, since it would track every pair of
 * lengths. */
static bdd lengths_agree(struct laws *laws, const struct layout *layout)
{
	bdd agreeing = BDD_ALL, has_more = BDD_NONE, too_long = BDD_NONE;

	for (unsigned int bytes = LAYER_BYTES + 1; bytes--;) {
		bdd is_long;

		if (bytes && !laws->space->asks_transport[bytes])
			continue;
		is_long = bytes ? space_has_network(laws->space, layout->offset + bytes) : BDD_ALL;
		agreeing = bdd_if(laws->bdds, has_more, agreeing,
				  bdd_minus(laws->bdds, is_long, too_long));
		has_more = bytes ? space_has_transport(laws->space, bytes) : BDD_NONE;
		too_long = layout->is_exact ? is_long : BDD_NONE;
	}
	return agreeing;
}

static void transport_laws(struct laws *laws, const struct layout *layout, bdd first_fragment)
{
	require_transport(laws, layout, protocol_is(laws, IPPROTO_TCP), 20);
	require_transport(laws, layout, protocol_is(laws, IPPROTO_UDP), 8);
	require_transport(laws, layout, first_fragment, 4);
	require(laws, layout->packets, lengths_agree(laws, layout));
}

/* A packet that has a byte of the transport header also has the bytes before it. */
static void presence_laws(struct laws *laws)
{
	struct bdds *bdds = laws->bdds;
	const bdd any = bdd_not(bdds, bdd_or(bdds, laws->space->family[FAMILY_OTHER],
					     flag(laws, VAR_LATER_FRAGMENT)));
	bdd before = any;

	for (unsigned int bytes = 1; bytes <= LAYER_BYTES; bytes++) {
		bdd has;

		if (!laws->space->asks_transport[bytes])
			continue;
		has = space_has_transport(laws->space, bytes);
		require(laws, has, before);
		if (bytes <= 20)
			require(laws, bdd_and(bdds, any, protocol_is(laws, IPPROTO_TCP)), has);
		if (bytes <= 8)
			require(laws, bdd_and(bdds, any, protocol_is(laws, IPPROTO_UDP)), has);
		before = has;
	}
}

static void ipv4_laws(struct laws *laws)
{
	struct bdds *bdds = laws->bdds;
	const uint32_t header = network_variable(FAMILY_IPV4, 0);
	const bdd at_start = number_is(laws, header + 51, 13, 0);
	const bdd later = flag(laws, VAR_LATER_FRAGMENT);

	require(laws, BDD_ALL, space_number(laws->space, header, 8, 0x45, 0x4f));
	require(laws, BDD_ALL, bdd_if(bdds, later, bdd_not(bdds, at_start), at_start));
	for (unsigned int bytes = 20; bytes <= 60; bytes += 4) {
		struct layout layout = { space_ipv4_header(laws->space, bytes), bytes, bytes,
					 header + 16, true };

		require_transport(laws, &layout, BDD_ALL, 0);
		layout.packets = bdd_minus(bdds, layout.packets, later);
		transport_laws(laws, &layout, flag(laws, header + 50));
	}
}

static uint32_t extension_byte(struct laws *laws, enum field_id header, uint32_t end)
{
	return space_spare_byte(laws->space,
				(struct spare_byte){ BASE_EXTHDR, fields[header].selector, end });
}

static bdd has(struct laws *laws, enum field_id header)
{
	return flag(laws, extension_byte(laws, header, 0));
}

/* A packet that has a byte of a header has the header, and its earlier bytes. Returns whether it
 * has those of the first eight that some rule reads. */
static bdd member_laws(struct laws *laws, struct spare_byte header)
{
	struct space *space = laws->space;
	bdd before = flag(laws, space_spare_byte(space, header)), start = BDD_ALL;

	for (;;) {
		uint32_t next = UINT32_MAX;
		bdd has_next;

		vec_for_each(byte, &space->spare_bytes)
			if (byte->base == header.base && byte->selector == header.selector &&
			    byte->end > header.end)
				next = MIN(next, byte->end);
		if (next == UINT32_MAX)
			return start;
		header.end = next;
		has_next = flag(laws, space_spare_byte(space, header));
		require(laws, has_next, before);
		before = has_next;
		start = next <= 8 ? has_next : start;
	}
}

static bdd extension_member_laws(struct laws *laws, enum field_id header)
{
	return member_laws(laws, (struct spare_byte){ BASE_EXTHDR, fields[header].selector });
}

/* Each extension header takes at least eight bytes. */
static void chain_length_laws(struct laws *laws, bdd checked)
{
	struct bdds *bdds = laws->bdds;
	bdd at_least[5] = { bdd_minus(bdds, checked, flag(laws, VAR_LATER_FRAGMENT)) };

	for (enum field_id header = FIELD_EXTHDR_HBH; header < FIELD_EXTHDR_MH; header++)
		for (size_t count = ARRAY_SIZE(at_least); --count;)
			at_least[count] = bdd_if(bdds, has(laws, header), at_least[count - 1],
						 at_least[count]);
	for (unsigned int count = 2; count < ARRAY_SIZE(at_least); count++) {
		const struct layout layout = { at_least[count], 40 + 8 * count, 8 * count,
					       network_variable(FAMILY_IPV6, 32) };

		transport_laws(laws, &layout, BDD_NONE);
	}
}

static void extension_laws(struct laws *laws)
{
	struct bdds *bdds = laws->bdds;
	const bdd extended = flag(laws, VAR_EXTENDED), later = flag(laws, VAR_LATER_FRAGMENT);
	const bdd checked = bdd_or(bdds, later, bdd_not(bdds, protocol_is(laws, IPPROTO_AH)));
	const bdd mobile =
		bdd_and(bdds, protocol_is(laws, IPPROTO_MH), space_has_transport(laws->space, 1));
	const uint32_t third = extension_byte(laws, FIELD_EXTHDR_FRAG, 3) + 1;
	const uint32_t fourth = extension_byte(laws, FIELD_EXTHDR_FRAG, 4) + 1;
	const bdd at_start =
		bdd_and(bdds, number_is(laws, third, 8, 0), number_is(laws, fourth, 5, 0));
	bdd fragment;

	for (enum field_id header = FIELD_EXTHDR_HBH; header < FIELD_EXTHDR_MH; header++) {
		const bdd first = bdd_and(bdds, extended,
					  number_is(laws, network_variable(FAMILY_IPV6, 48), 8,
						    fields[header].selector));

		require(laws, first, has(laws, header));
		require(laws, bdd_and(bdds, has(laws, header), checked), extended);
		/* After AH, the parser checks no lengths. */
		require(laws, bdd_and(bdds, has(laws, header), checked),
			extension_member_laws(laws, header));
	}
	chain_length_laws(laws, checked);
	extension_member_laws(laws, FIELD_EXTHDR_MH);
	require(laws, bdd_and(bdds, has(laws, FIELD_EXTHDR_MH), checked), mobile);
	require(laws, mobile, has(laws, FIELD_EXTHDR_MH));
	require(laws, later, has(laws, FIELD_EXTHDR_FRAG));
	fragment = bdd_and(bdds, has(laws, FIELD_EXTHDR_FRAG), checked);
	require(laws, bdd_minus(bdds, fragment, at_start), later);
	fragment = bdd_and(bdds, fragment, flag(laws, fourth + 7));
	require(laws, bdd_minus(bdds, fragment, later), space_has_transport(laws->space, 4));
}

static void ipv6_laws(struct laws *laws)
{
	struct bdds *bdds = laws->bdds;
	const uint32_t header = network_variable(FAMILY_IPV6, 0);
	const bdd extended = flag(laws, VAR_EXTENDED), later = flag(laws, VAR_LATER_FRAGMENT);
	const bdd has_protocol = flag(laws, VAR_HAS_L4PROTO);

	require(laws, BDD_ALL, number_is(laws, header, 4, 6));
	require(laws, BDD_ALL, space_has_network(laws->space, 40));
	require(laws, extended, space_has_network(laws->space, 48));
	require(laws, extended, is_extension(laws, header + 48));
	require(laws, later, extended);
	require(laws, bdd_not(bdds, has_protocol), later);
	forbid(laws, has_protocol, is_extension(laws, VAR_L4PROTO));
	forbid(laws, bdd_and(bdds, has_protocol, later), protocol_is(laws, IPPROTO_AH));
	transport_laws(laws, &(struct layout){ bdd_not(bdds, extended), 40, 0, header + 32, true },
		       BDD_NONE);
	transport_laws(laws,
		       &(struct layout){ bdd_minus(bdds, extended, later), 48, 8, header + 32 },
		       BDD_NONE);
	if (is_read(laws->space, is_extension_field))
		extension_laws(laws);
}

/* The laws of TCP options or of SCTP chunks, which only packets with @room can have. */
static void list_laws(struct laws *laws, enum field_base base, bdd room)
{
	bool is_read[UINT8_MAX + 1] = { 0 };

	vec_for_each(byte, &laws->space->spare_bytes)
		is_read[byte->selector] |= byte->base == base;
	for (uint32_t kind = 0; kind <= UINT8_MAX; kind++) {
		const struct spare_byte item = { base, kind };

		if (!is_read[kind])
			continue;
		require(laws, flag(laws, space_spare_byte(laws->space, item)), room);
		member_laws(laws, item);
	}
}

static void option_laws(struct laws *laws)
{
	const bdd has_room = bdd_and(laws->bdds, protocol_is(laws, IPPROTO_TCP),
				     space_number(laws->space, transport_variable(96), 4, 6, 15));

	list_laws(laws, BASE_TCP_OPTION,
		  bdd_and(laws->bdds, has_room, space_has_transport(laws->space, 24)));
}

static void other_laws(struct laws *laws)
{
	forbid(laws, BDD_ALL, is_tag_type(laws, VAR_ETHERTYPE));
	forbid(laws, BDD_ALL, number_is(laws, VAR_ETHERTYPE, 16, ETH_P_IP));
	forbid(laws, BDD_ALL, number_is(laws, VAR_ETHERTYPE, 16, ETH_P_IPV6));
}

static bdd icmp_errors(struct laws *laws, enum family family, enum field_id type_field)
{
	bdd errors = BDD_NONE;

	for (unsigned int type = 0; type <= UINT8_MAX; type++)
		if (icmp_type_is_error(family, type))
			errors = bdd_or(laws->bdds, errors,
					space_equal(laws->space, type_field, type));
	return bdd_and(laws->bdds, errors, laws->space->family[family]);
}

/* The words that a lookup can give for each packet, as in compiler/packet/conntrack.c. */
static void lookup_laws(struct laws *laws)
{
	struct space *space = laws->space;
	struct bdds *bdds = laws->bdds;
	const bdd has_ports = bdd_and(
		bdds, space_has_transport(space, 4),
		bdd_or(bdds, protocol_is(laws, IPPROTO_TCP), protocol_is(laws, IPPROTO_UDP)));
	const bdd is_error = bdd_or(bdds, icmp_errors(laws, FAMILY_IPV4, FIELD_ICMP_TYPE),
				    icmp_errors(laws, FAMILY_IPV6, FIELD_ICMPV6_TYPE));
	const bdd found = bdd_or(bdds, space_conntrack(space, CONNTRACK_ANSWERED),
				 space_conntrack(space, CONNTRACK_UNANSWERED));
	const bdd related = bdd_and(bdds, is_error, space_conntrack(space, CONNTRACK_ICMP_ERROR));

	require(laws, BDD_ALL,
		bdd_if(bdds, has_ports, bdd_or(bdds, found, space_conntrack(space, CONNTRACK_MISS)),
		       bdd_or(bdds, related, space_conntrack(space, CONNTRACK_UNKNOWN))));
}

static void any_state_laws(struct laws *laws)
{
	bdd any = BDD_NONE;

	for_each_ct_state(state)
		any = bdd_or(laws->bdds, any, number_is(laws, VAR_CT_STATE, 8, state));
	require(laws, BDD_ALL, any);
}

static bdd obeying(struct space *space, void (*state)(struct laws *laws))
{
	struct laws laws = { space, &space->bdds, BDD_ALL };

	state(&laws);
	return laws.all;
}

bdd space_sound_packets(struct space *space, bool any_state)
{
	static void (*const family_laws[FAMILIES])(struct laws *) = { ipv4_laws, ipv6_laws,
								      other_laws };
	struct laws laws = { space, &space->bdds, BDD_ALL };

	/* Later laws cover only the lengths asked about so far, so ask about these first. */
	space_has_transport(space, 4);
	if (is_read(space, is_extension_field))
		space_has_transport(space, 1);
	if (space_reads_conntrack(space))
		(any_state ? any_state_laws : lookup_laws)(&laws);
	if (is_read(space, is_option_field))
		option_laws(&laws);
	if (is_read(space, is_chunk_field))
		list_laws(&laws, BASE_SCTP_CHUNK,
			  bdd_and(laws.bdds, protocol_is(&laws, IPPROTO_SCTP),
				  space_has_transport(space, 16)));
	presence_laws(&laws);
	link_laws(&laws);
	for (int family = 0; family < FAMILIES; family++)
		require(&laws, space->family[family], obeying(space, family_laws[family]));
	if (space_reads_interface(space))
		require(&laws, BDD_ALL, obeying(space, name_laws));
	return laws.all;
}
