#include "compiler/analysis/space.h"

#include "compiler/analysis/tunnels.h"
#include "compiler/model/conntrack.h"

#include <netinet/in.h>

#include <linux/if_ether.h>
#include <linux/if_packet.h>
#include <linux/netfilter.h>

#define ADDRESS_BITS (2 * 8 * ETH_ALEN)
#define TAG_BITS 32

static bdd variable(struct space *space, uint32_t index)
{
	return bdd_variable(&space->bdds, index);
}

int space_start(struct space *space, size_t max_bytes)
{
	struct bdds *bdds = &space->bdds;

	TRY(bdds_start(bdds, max_bytes));
	space->family[FAMILY_IPV4] = variable(space, VAR_IPV4);
	space->family[FAMILY_IPV6] =
		bdd_minus(bdds, variable(space, VAR_IPV6), variable(space, VAR_IPV4));
	space->family[FAMILY_OTHER] =
		bdd_not(bdds, bdd_or(bdds, variable(space, VAR_IPV4), variable(space, VAR_IPV6)));
	return 0;
}

void space_free(struct space *space)
{
	bdds_free(&space->bdds);
	arena_free(&space->arena);
}

uint32_t network_variable(enum family family, unsigned int bit)
{
	if (family == FAMILY_IPV4 && bit >= 72 && bit < 80)
		return VAR_L4PROTO + bit - 72;
	if (family == FAMILY_IPV4 && bit >= 96 && bit < 160)
		return VAR_IPV4_ADDRESSES + bit - 96;
	if (family == FAMILY_IPV6 && bit >= 64 && bit < 320)
		return VAR_IPV6_ADDRESSES + bit - 64;
	return VAR_NETWORK + family * 8 * LAYER_BYTES + bit;
}

uint32_t transport_variable(unsigned int bit)
{
	return (bit < 32 ? VAR_PORTS : VAR_TRANSPORT) + bit;
}

uint32_t space_spare_byte(struct space *space, struct spare_byte byte)
{
	uint32_t *number = digest_map_at(&space->arena, &space->spare_numbers,
					 digest_add(0, &byte, sizeof(byte)));

	if (number && !*number && space->spare_bytes.count < SPARE_BYTES_MAX &&
	    !vec_push(&space->arena, &space->spare_bytes, byte))
		*number = space->spare_bytes.count;
	if (number && *number)
		return VAR_SPARE + SPARE_VARIABLES * (*number - 1);
	space->bdds.error = space->spare_bytes.count < SPARE_BYTES_MAX ? -ENOMEM : -ERANGE;
	return VAR_SPARE;
}

static bdd spare_bit(struct space *space, enum field_base base, uint32_t selector, unsigned int bit)
{
	return variable(
		space, space_spare_byte(space, (struct spare_byte){ base, selector, bit / 8 + 1 }) +
			       1 + bit % 8);
}

static bdd transport_bit(struct space *space, unsigned int bit)
{
	return bit < 8 * LAYER_BYTES ? variable(space, transport_variable(bit)) :
				       spare_bit(space, BASE_TRANSPORT, 0, bit);
}

/* A bit of the network layer that is no transport bit. */
static bdd own_bit(struct space *space, enum family family, unsigned int bit)
{
	return bit < 8 * LAYER_BYTES ? variable(space, network_variable(family, bit)) :
				       spare_bit(space, BASE_NETWORK, family, bit);
}

/* Returns the set in which @base plus the number in the @width @bits lies in @ranges. */
static bdd among(struct bdds *bdds, const bdd *bits, unsigned int width, u128 base,
		 const struct range *ranges, size_t count)
{
	size_t below = 0;
	u128 middle;
	bdd low;

	if (!count || bdds->error || ranges->lo > (base | low_bits(width)))
		return BDD_NONE;
	if (!width || (ranges->lo <= base && ranges->hi >= (base | low_bits(width))))
		return BDD_ALL;
	middle = base | (u128)1 << (width - 1);
	for (size_t end = count; below < end;) {
		const size_t probe = (below + end) / 2;

		if (ranges[probe].lo < middle)
			below = probe + 1;
		else
			end = probe;
	}
	low = among(bdds, bits + 1, width - 1, base, ranges, below);
	below -= below && ranges[below - 1].hi >= middle;
	return bdd_if(bdds, *bits,
		      among(bdds, bits + 1, width - 1, middle, ranges + below, count - below), low);
}

bdd space_among(struct space *space, const struct reading *reading, u128 mask,
		const struct range *ranges, size_t count)
{
	bdd bits[128];

	for (unsigned int i = 0; i < reading->width; i++)
		bits[i] = mask >> (reading->width - 1 - i) & 1 ? reading->bits[i] : BDD_NONE;
	return bdd_and(&space->bdds, reading->present,
		       among(&space->bdds, bits, reading->width, 0, ranges, count));
}

bdd space_between(struct space *space, enum field_id field, u128 lo, u128 hi)
{
	return space_among(space, space_read_field(space, field), ~(u128)0,
			   &(struct range){ lo, hi }, 1);
}

bdd space_number(struct space *space, uint32_t first, unsigned int width, u128 lo, u128 hi)
{
	bdd bits[128];

	for (unsigned int i = 0; i < width; i++)
		bits[i] = variable(space, first + i);
	return among(&space->bdds, bits, width, 0, &(struct range){ lo, hi }, 1);
}

static bdd by_tags(struct space *space, const bdd cases[3])
{
	return bdd_if(&space->bdds, variable(space, VAR_TAGGED),
		      bdd_if(&space->bdds, variable(space, VAR_TWICE_TAGGED), cases[2], cases[1]),
		      cases[0]);
}

static bdd by_family(struct space *space, bdd ipv4, bdd ipv6, bdd other)
{
	return bdd_if(&space->bdds, variable(space, VAR_IPV4), ipv4,
		      bdd_if(&space->bdds, variable(space, VAR_IPV6), ipv6, other));
}

static bdd length_reaches(struct space *space, int bytes)
{
	return space_number(space, VAR_LENGTH, LENGTH_BITS, MAX(bytes, 0), UINT32_MAX);
}

/* "meta length" includes an inner VLAN tag. */
bdd space_has_network(struct space *space, unsigned int bytes)
{
	const bdd plain = length_reaches(space, (int)bytes);

	return by_tags(space, (bdd[]){ plain, plain, length_reaches(space, (int)bytes + 4) });
}

static bdd has_link(struct space *space, int bytes)
{
	const bdd tagged = length_reaches(space, bytes - ETH_HLEN - 4);

	return by_tags(space, (bdd[]){ length_reaches(space, bytes - ETH_HLEN), tagged, tagged });
}

/* Far into the packet, its length decides. Only the length of extension headers is not known. */
static bdd has_far_transport(struct space *space, unsigned int bytes)
{
	struct bdds *bdds = &space->bdds;
	const uint32_t own =
		space_spare_byte(space, (struct spare_byte){ BASE_TRANSPORT, 0, bytes });
	const bdd extended =
		bdd_and(bdds, variable(space, own), space_has_network(space, 48 + bytes));
	const bdd ipv6 = bdd_if(bdds, variable(space, VAR_EXTENDED), extended,
				space_has_network(space, 40 + bytes));
	bdd ipv4 = BDD_NONE;

	for (unsigned int header = 20; header <= 60; header += 4)
		ipv4 = bdd_if(bdds, space_ipv4_header(space, header),
			      space_has_network(space, header + bytes), ipv4);
	return bdd_and(bdds, by_family(space, ipv4, ipv6, BDD_NONE),
		       space_has_transport(space, LAYER_BYTES));
}

bdd space_has_transport(struct space *space, unsigned int bytes)
{
	if (bytes > LAYER_BYTES)
		return has_far_transport(space, bytes);
	space->asks_transport[bytes] = true;
	return variable(space, VAR_HAS_TRANSPORT + bytes);
}

bdd space_ipv4_header(struct space *space, unsigned int bytes)
{
	return space_number(space, network_variable(FAMILY_IPV4, 4), 4, bytes / 4, bytes / 4);
}

/* A bit past the IP header is a transport bit, whose offset depends on the header's length. */
static bdd ipv4_bit(struct space *space, unsigned int bit)
{
	const bdd own = own_bit(space, FAMILY_IPV4, bit);
	bdd found = own;

	for (unsigned int header = 20; header <= 60 && 8 * header <= bit; header += 4)
		found = bdd_if(&space->bdds, space_ipv4_header(space, header),
			       transport_bit(space, bit - 8 * header), found);
	return bdd_if(&space->bdds, variable(space, VAR_LATER_FRAGMENT), own, found);
}

static bdd ipv6_bit(struct space *space, unsigned int bit)
{
	const bdd own = own_bit(space, FAMILY_IPV6, bit);
	bdd unextended = own;

	if (bit >= 48 && bit < 56)
		unextended = variable(space, VAR_L4PROTO + bit - 48);
	else if (bit >= 320)
		unextended = transport_bit(space, bit - 320);
	return bdd_if(&space->bdds, variable(space, VAR_EXTENDED), own, unextended);
}

static bdd network_bit(struct space *space, unsigned int families, unsigned int bit)
{
	const bdd cases[FAMILIES] = { ipv4_bit(space, bit), ipv6_bit(space, bit),
				      own_bit(space, FAMILY_OTHER, bit) };

	for (int family = 0; family < FAMILIES; family++)
		if (families == FAMILY_BIT(family))
			return cases[family];
	return by_family(space, cases[FAMILY_IPV4], cases[FAMILY_IPV6], cases[FAMILY_OTHER]);
}

static bdd constant_bit(unsigned int value, unsigned int width, unsigned int bit)
{
	return value >> (width - 1 - bit) & 1;
}

static bdd ethertype_bit(struct space *space, unsigned int bit)
{
	return by_family(space, constant_bit(ETH_P_IP, 16, bit), constant_bit(ETH_P_IPV6, 16, bit),
			 variable(space, VAR_ETHERTYPE + bit));
}

static bdd link_bit(struct space *space, unsigned int bit)
{
	bdd cases[3];

	for (unsigned int tags = 0; tags < 3; tags++) {
		const unsigned int type = ADDRESS_BITS + tags * TAG_BITS;

		if (bit < type)
			cases[tags] = variable(space, VAR_LINK + bit);
		else if (bit < type + 16)
			cases[tags] = ethertype_bit(space, bit - type);
		else
			cases[tags] = network_bit(space, FAMILIES_ALL, bit - type - 16);
	}
	return by_tags(space, cases);
}

static bdd packet_type_bit(struct space *space, unsigned int bit)
{
	const bdd to_all = space_number(space, VAR_LINK, 48, low_bits(48), low_bits(48));

	return bdd_if(&space->bdds, to_all, constant_bit(PACKET_BROADCAST, 8, bit),
		      bdd_if(&space->bdds, variable(space, VAR_LINK + 7),
			     constant_bit(PACKET_MULTICAST, 8, bit),
			     constant_bit(PACKET_HOST, 8, bit)));
}

static bdd meta_bit(struct space *space, enum field_id field, unsigned int bit)
{
	switch (field) {
	case FIELD_META_L4PROTO:
		return variable(space, VAR_L4PROTO + bit);
	case FIELD_META_NFPROTO:
		return by_family(space, constant_bit(NFPROTO_IPV4, 8, bit),
				 constant_bit(NFPROTO_IPV6, 8, bit),
				 constant_bit(NFPROTO_NETDEV, 8, bit));
	case FIELD_META_PROTOCOL:
		return ethertype_bit(space, bit);
	case FIELD_META_LENGTH:
		return bit + LENGTH_BITS < 32 ?
			       BDD_NONE :
			       variable(space, VAR_LENGTH + bit + LENGTH_BITS - 32);
	case FIELD_META_PKTTYPE:
		return packet_type_bit(space, bit);
	case FIELD_CT_STATE:
		return variable(space, VAR_CT_STATE + bit);
	case FIELD_CT_CONFIRMED:
		return variable(space, VAR_CT_CONFIRMED);
	default:
		return variable(space, VAR_IIF + bit);
	}
}

/* A late variable for each bit. Those that give a number out of range stand for the lowest. */
static void read_random(struct space *space, struct reading *reading)
{
	const struct operand *operand = &reading->operand;
	const uint32_t identity[] = { operand->selector, operand->modulus, operand->lowest };
	const struct range range = { operand->lowest, operand->lowest + operand->modulus - 1 };
	bdd in_range;

	for (unsigned int bit = 0; bit < reading->width; bit++)
		reading->bits[bit] =
			space_unknown(space, digest_add(bit, identity, sizeof(identity)));
	in_range = among(&space->bdds, reading->bits, reading->width, 0, &range, 1);
	for (unsigned int bit = 0; bit < reading->width; bit++)
		reading->bits[bit] = bdd_if(&space->bdds, in_range, reading->bits[bit],
					    constant_bit(operand->lowest, reading->width, bit));
}

/* Returns, for each packet, what @at gives for the offset of its payload in the transport layer. */
static bdd by_payload(struct space *space, bdd (*at)(struct space *space, unsigned int bit),
		      unsigned int bit)
{
	struct bdds *bdds = &space->bdds;
	const uint32_t flags = transport_variable(0);
	bdd tcp = BDD_NONE, by_words[4], found;

	for (unsigned int words = 0; words < 16; words++)
		tcp = bdd_if(bdds, space_number(space, transport_variable(96), 4, words, words),
			     at(space, 32 * words + bit), tcp);
	/* In GRE, a checksum, a key and a sequence number add a word each. */
	for (unsigned int words = 0; words < 4; words++)
		by_words[words] = at(space, 32 * (1 + words) + bit);
	for (unsigned int left = 3; left; left--)
		for (unsigned int words = 0; words < left; words++)
			by_words[words] =
				bdd_if(bdds, variable(space, flags + (left == 1 ? 0 : left)),
				       by_words[words + 1], by_words[words]);
	found = bdd_minus(bdds,
			  bdd_and(bdds, by_words[0], space_number(space, flags + 13, 3, 0, 0)),
			  variable(space, flags + 1));
	found = bdd_and(bdds, space_number(space, VAR_L4PROTO, 8, IPPROTO_GRE, IPPROTO_GRE), found);
	found = bdd_if(bdds, space_number(space, VAR_L4PROTO, 8, IPPROTO_IPIP, IPPROTO_IPIP),
		       at(space, bit), found);
	found = bdd_if(bdds, space_number(space, VAR_L4PROTO, 8, IPPROTO_UDP, IPPROTO_UDP),
		       at(space, 64 + bit), found);
	return bdd_if(bdds, space_number(space, VAR_L4PROTO, 8, IPPROTO_TCP, IPPROTO_TCP), tcp,
		      found);
}

static bdd has_transport_bit(struct space *space, unsigned int bit)
{
	return space_has_transport(space, bit / 8 + 1);
}

static bdd has_searched(struct space *space, const struct operand *operand, unsigned int bytes)
{
	const struct spare_byte byte = { fields[operand->field].base, operand_selector(operand),
					 bytes };

	return variable(space, space_spare_byte(space, byte));
}

static bdd operand_bit(struct space *space, const struct operand *operand, unsigned int bit)
{
	const struct field *field = &fields[operand->field];
	const unsigned int at = operand_offset_bits(operand) + bit;

	switch (field->base) {
	case BASE_META:
		return meta_bit(space, operand->field, bit);
	case BASE_LINK:
		return link_bit(space, at);
	case BASE_NETWORK:
		return network_bit(space, field->families, at);
	case BASE_TRANSPORT:
		return transport_bit(space, at);
	case BASE_PAYLOAD:
		return by_payload(space, transport_bit, at);
	case BASE_TUNNEL:
		return tunnel_bit(space, field, at);
	default:
		return field->type == TYPE_BOOLEAN ?
			       has_searched(space, operand, 0) :
			       spare_bit(space, field->base, operand_selector(operand), at);
	}
}

static bdd has_l4proto(struct space *space)
{
	return by_family(space, BDD_ALL, variable(space, VAR_HAS_L4PROTO), BDD_NONE);
}

static bdd has_bytes(struct space *space, const struct operand *operand)
{
	const struct field *field = &fields[operand->field];
	const unsigned int end =
		howmany(operand_offset_bits(operand) + operand_width_bits(operand), 8);

	switch (field->base) {
	case BASE_META:
		return operand->field == FIELD_META_L4PROTO ? has_l4proto(space) : BDD_ALL;
	case BASE_LINK:
		return has_link(space, (int)end);
	case BASE_NETWORK:
		return by_family(space, end <= 20 ? BDD_ALL : space_has_network(space, end),
				 end <= 40 ? BDD_ALL : space_has_network(space, end),
				 space_has_network(space, end));
	case BASE_TRANSPORT:
		return space_has_transport(space, end);
	case BASE_PAYLOAD:
		return by_payload(space, has_transport_bit, 8 * end - 1);
	case BASE_TUNNEL:
		return tunnel_has(space, operand->field);
	default:
		return field->type == TYPE_BOOLEAN ? BDD_ALL : has_searched(space, operand, end);
	}
}

static bdd presence(struct space *space, const struct operand *operand)
{
	const struct field *field = &fields[operand->field];
	struct bdds *bdds = &space->bdds;
	bdd present = BDD_NONE;

	if (field_is_in_every_packet(field))
		return BDD_ALL;
	for (int family = 0; family < FAMILIES; family++)
		if (field->families & FAMILY_BIT(family))
			present = bdd_or(bdds, present, space->family[family]);
	if (field->l4proto != ANY_L4PROTO)
		present = bdd_and(bdds, present,
				  space_equal(space, FIELD_META_L4PROTO, field->l4proto));
	return bdd_and(bdds, present, has_bytes(space, operand));
}

const struct reading *space_read(struct space *space, const struct operand *operand)
{
	static const struct reading absent;
	struct reading *reading;

	for_each_reading(known, space)
		if (operand_same_field(&known->operand, operand))
			return known;
	reading = arena_new(&space->arena, struct reading, 1);
	if (!reading) {
		space->bdds.error = -ENOMEM;
		return &absent;
	}
	reading->next = space->readings;
	space->readings = reading;
	reading->operand = *operand;
	reading->width = operand_width_bits(operand);
	reading->operand.mask = low_bits(reading->width);
	if (field_is_random(operand->field))
		read_random(space, reading);
	else
		for (unsigned int bit = 0; bit < reading->width; bit++)
			reading->bits[bit] = operand_bit(space, operand, bit);
	reading->present = presence(space, operand);
	return reading;
}

const struct reading *space_read_field(struct space *space, enum field_id field)
{
	return space_read(space, &(struct operand){ .field = field });
}

bool space_reads_interface(const struct space *space)
{
	for_each_reading(reading, space)
		if (type_is_interface(fields[reading->operand.field].type))
			return true;
	return false;
}

bool space_reads_conntrack(const struct space *space)
{
	for_each_reading(reading, space)
		if (field_is_conntrack(reading->operand.field))
			return true;
	return false;
}

bdd space_late_variable(struct space *space, u128 identity, bdd meaning)
{
	uint32_t *number = digest_map_at(&space->arena, &space->late_variables, identity);

	if (number && !*number && !vec_push(&space->arena, &space->meanings, meaning))
		*number = space->meanings.count;
	space->has_aliases |= meaning != BDD_NONE;
	if (number && *number)
		return variable(space, VAR_UNKNOWN + *number - 1);
	space->bdds.error = -ENOMEM;
	return BDD_NONE;
}
