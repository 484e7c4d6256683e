#include "compiler/key/operands.h"

#include "compiler/model/conntrack_words.h"
#include "maps/random.h"

#include <linux/if_ether.h>
#include <linux/netfilter.h>

/* Fields are found by offset and not by name, so that "@th,16,16" is as fast as "th dport". */
static const struct fixed_place {
	uint8_t families, base;
	uint16_t offset_bits, width_bits;
	uint8_t word;
} fixed_places[] = {
	{ FAMILY_BIT(FAMILY_IPV4), BASE_NETWORK, 8, 6, KEY_DSCP },
	{ FAMILY_BIT(FAMILY_IPV4), BASE_NETWORK, 64, 8, KEY_TTL },
	{ FAMILY_BIT(FAMILY_IPV4), BASE_NETWORK, 72, 8, KEY_L4PROTO },
	{ FAMILY_BIT(FAMILY_IPV4), BASE_NETWORK, 96, 32, KEY_SADDR },
	{ FAMILY_BIT(FAMILY_IPV4), BASE_NETWORK, 128, 32, KEY_DADDR },
	{ FAMILY_BIT(FAMILY_IPV6), BASE_NETWORK, 4, 6, KEY_DSCP },
	{ FAMILY_BIT(FAMILY_IPV6), BASE_NETWORK, 48, 8, KEY_NEXTHDR },
	{ FAMILY_BIT(FAMILY_IPV6), BASE_NETWORK, 56, 8, KEY_TTL },
	{ FAMILY_BIT(FAMILY_IPV6), BASE_NETWORK, 64, 128, KEY_SADDR },
	{ FAMILY_BIT(FAMILY_IPV6), BASE_NETWORK, 192, 128, KEY_DADDR },
	{ FAMILIES_IP, BASE_TRANSPORT, 0, 16, KEY_SPORT },
	{ FAMILIES_IP, BASE_TRANSPORT, 16, 16, KEY_DPORT },
};

/* None of these is KEY_SADDR, so 0 means none. */
static const uint8_t fixed_words[FIELDS_WITH_INNER] = {
	[FIELD_META_L4PROTO] = KEY_L4PROTO,  [FIELD_META_PROTOCOL] = KEY_ETHERTYPE,
	[FIELD_META_LENGTH] = KEY_LENGTH,    [FIELD_META_IIF] = KEY_IIF,
	[FIELD_META_IIFNAME] = KEY_IIF,	     [FIELD_ICMP_TYPE] = KEY_L4_DETAIL,
	[FIELD_ICMPV6_TYPE] = KEY_L4_DETAIL,
};

static const uint8_t origins[] = {
	[BASE_LINK] = FROM_LINK,
	[BASE_NETWORK] = FROM_NETWORK,
	[BASE_TRANSPORT] = FROM_TRANSPORT,
	[BASE_EXTHDR] = FROM_EXTENSION,
	[BASE_TCP_OPTION] = FROM_TCP_OPTION,
	[BASE_SCTP_CHUNK] = FROM_SCTP_CHUNK,
	[BASE_PAYLOAD] = FROM_PAYLOAD,
	[BASE_TUNNEL] = FROM_TUNNEL,
};

struct lane operand_fixed_lane(const struct operand *operand, enum family family)
{
	const unsigned int offset = operand_offset_bits(operand);
	const unsigned int width = operand_width_bits(operand);

	if (fixed_words[operand->field])
		return (struct lane){ fixed_words[operand->field], 1 };
	for (size_t i = 0; i < ARRAY_SIZE(fixed_places); i++) {
		const struct fixed_place *place = &fixed_places[i];

		if (place->offset_bits == offset && place->width_bits == width &&
		    place->base == fields[operand->field].base &&
		    place->families & FAMILY_BIT(family))
			return (struct lane){ place->word, howmany(width, 32) };
	}
	return (struct lane){ 0 };
}

bool operand_is_constant(const struct operand *operand, enum family family, uint32_t *value)
{
	static const uint8_t nfprotos[FAMILIES] = { NFPROTO_IPV4, NFPROTO_IPV6, NFPROTO_NETDEV };

	if (operand->field == FIELD_META_NFPROTO)
		*value = nfprotos[family];
	else if (operand->field == FIELD_META_PROTOCOL && family != FAMILY_OTHER)
		*value = family == FAMILY_IPV4 ? ETH_P_IP : ETH_P_IPV6;
	else if (field_is_conntrack(operand->field) && family == FAMILY_OTHER)
		*value = conntrack_field(CONNTRACK_UNKNOWN, operand->field);
	else
		return false;
	return true;
}

static uint32_t mask_word(const struct operand *operand, unsigned int n_words, unsigned int index)
{
	return (operand->mask & operand_top(operand)) >> 32 * (n_words - 1 - index);
}

static struct fetch copying(const struct operand *operand, enum family family, struct lane lane)
{
	/* Keep the bits above the field, since they mark it as absent. */
	const uint32_t absence = ~(uint32_t)operand_top(operand);
	struct fetch fetch = { lane.n_words };

	for (unsigned int i = 0; i < lane.n_words; i++) {
		fetch.ops[i] = (struct op){ OP_MASK, .selector = lane.word + i,
					    .mask = mask_word(operand, lane.n_words, i) | absence };
		fetch.max[i] = key_word_max(family, lane.word + i);
	}
	return fetch;
}

/* Returns how many bits from @base every well-formed frame has. */
static unsigned int sure_bits(enum field_base base, enum family family)
{
	static const unsigned int ip_header_bytes[FAMILIES] = { 20, 40 };

	if (base == BASE_LINK)
		return 8 * ETH_HLEN;
	return base == BASE_NETWORK ? 8 * ip_header_bytes[family] : 0;
}

static struct fetch loading(const struct operand *operand, enum family family)
{
	const struct field *field = &fields[operand->field];
	const unsigned int width = operand_width_bits(operand);
	const unsigned int end = operand_offset_bits(operand) + width;
	const struct op exists = { OP_EXISTS, .origin = origins[field->base],
				   .selector = operand_selector(operand), .end_bits = end };
	struct fetch fetch = { howmany(width, 32) };

	if (field->type == TYPE_BOOLEAN) {
		fetch = (struct fetch){ 1, { exists }, { 1 } };
		/* A chunk that is cut short exists, though none of its bits can be read. */
		fetch.ops[0].end_bits = field->base == BASE_SCTP_CHUNK ? 0 : end;
		return fetch;
	}
	for (unsigned int i = 0; i < fetch.n_words; i++) {
		const unsigned int later_bits = 32 * (fetch.n_words - 1 - i);

		fetch.ops[i] = exists;
		fetch.ops[i].code = OP_LOAD;
		fetch.ops[i].end_bits = end - later_bits;
		fetch.ops[i].mask = mask_word(operand, fetch.n_words, i);
		fetch.max[i] = operand_top(operand) >> later_bits;
	}
	if (end <= sure_bits(field->base, family))
		return fetch;
	if (width < 32)
		fetch.ops[0].fill = ++fetch.max[0];
	else
		fetch.exists = exists;
	return fetch;
}

struct op operand_draw(const struct operand *operand)
{
	const uint32_t range = random_mix(random_mix(operand->modulus) + operand->lowest);

	return (struct op){ OP_RANDOM, .selector = operand->modulus ? RANDOM_SCALED : RANDOM_MASKED,
			    .draw = random_mix(range + operand->selector),
			    .mask = operand->modulus ?: (uint32_t)operand->mask,
			    .fill = operand->lowest };
}

struct fetch operand_fetch(const struct operand *operand, enum family family)
{
	const struct lane lane = operand_fixed_lane(operand, family);
	const uint32_t top = operand_top(operand), mask = mask_word(operand, 1, 0);
	uint32_t value;

	if (operand_is_constant(operand, family, &value))
		return (struct fetch){ 1, { { OP_MASK, .fill = value & mask } }, { top } };
	if (operand->field == FIELD_META_PKTTYPE)
		return (struct fetch){ 1, { { OP_PKTTYPE, .mask = mask } }, { top } };
	if (field_is_random(operand->field))
		return (struct fetch){ 1, { operand_draw(operand) }, { top } };
	if (operand->field == FIELD_CT_STATE)
		return (struct fetch){ 1, { { OP_CONNTRACK, .mask = mask } }, { top } };
	return lane.n_words ? copying(operand, family, lane) : loading(operand, family);
}
