/* Works out which headers a description needs, and writes them with default values. If fields
 * disagree, the first wins here, and build.c reports the other. */
#include <limits.h>

#include "compiler/packet/wire.h"

enum {
	EXPERIMENTAL = 253, /* as a protocol and as a TCP option */
	ETHERTYPE_EXPERIMENTAL = 0x88b5,
	PLAIN_HOPS = 64,
	PLAIN_BODY_BYTES = 8,
	TCP_OPTIONS_MAX_BYTES = 40,
	CHAIN_HEADERS_MAX = 12,
};

struct layout {
	const struct packet_spec *spec;
	uint8_t *bytes;
	size_t at;
	int l4proto;
};

static int stated(const struct layout *layout, enum field_id field, int otherwise)
{
	const u128 *value = packet_get(layout->spec, field);

	return value ? (int)*value : otherwise;
}

static bool states_any(const struct layout *layout, enum field_id first, enum field_id last)
{
	vec_for_each(each, layout->spec)
		if (each->operand.field >= first && each->operand.field <= last)
			return true;
	return false;
}

/* "tcp option sack missing" does not imply TCP. */
static bool needs_its_header(const struct packet_setting *setting)
{
	return fields[setting->operand.field].type != TYPE_BOOLEAN || setting->value;
}

static bool lies_in(const struct packet_setting *setting, enum field_base base, int selector)
{
	return fields[setting->operand.field].base == base &&
	       (int)operand_selector(&setting->operand) == selector && needs_its_header(setting);
}

/* How many bytes of a header, an option or a chunk the stated fields need. */
static size_t wanted_bytes(const struct layout *layout, enum field_base base, int selector)
{
	size_t bits = 0;

	vec_for_each(each, layout->spec)
		if (lies_in(each, base, selector))
			bits = MAX(bits, operand_offset_bits(&each->operand) +
						 operand_width_bits(&each->operand));
	return howmany(bits, 8);
}

static bool wants(const struct layout *layout, enum field_base base, int selector)
{
	return wanted_bytes(layout, base, selector);
}

/* The value of a field of one kind of option or chunk, which may be stated as raw bits. */
static size_t stated_in(const struct layout *layout, enum field_id field, int kind,
			size_t otherwise)
{
	vec_for_each(each, layout->spec)
		if (lies_in(each, fields[field].base, kind) &&
		    operand_offset_bits(&each->operand) == fields[field].offset_bits &&
		    operand_width_bits(&each->operand) == fields[field].width_bits)
			return each->value;
	return otherwise;
}

static void put(struct layout *layout, const char *bytes, size_t count)
{
	memcpy(layout->bytes + layout->at, bytes, count);
	layout->at += count;
}

#define PUT(layout, literal) put(layout, literal, sizeof(literal) - 1)

static void put_16(struct layout *layout, int value)
{
	put(layout, (const char[]){ (char)(value >> 8), (char)value }, 2);
}

static int choose_l4proto(const struct layout *layout)
{
	const int number =
		stated(layout, FIELD_META_L4PROTO, stated(layout, FIELD_IP_PROTOCOL, -1));

	if (number >= 0)
		return number;
	vec_for_each(each, layout->spec)
		if (fields[each->operand.field].l4proto != ANY_L4PROTO && needs_its_header(each))
			return fields[each->operand.field].l4proto;
	if (spec_tunnel(layout->spec))
		return IPPROTO_GRE;
	if (wants(layout, BASE_PAYLOAD, 0))
		return IPPROTO_UDP;
	return wants(layout, BASE_EXTHDR, IPPROTO_MH) ? IPPROTO_MH : EXPERIMENTAL;
}

static int implied_ethertype(const struct layout *layout)
{
	const int nfproto = stated(layout, FIELD_META_NFPROTO, -1);
	unsigned int families = FAMILIES_ALL;

	if (nfproto == NFPROTO_IPV4 || nfproto == NFPROTO_IPV6)
		return nfproto == NFPROTO_IPV4 ? ETH_P_IP : ETH_P_IPV6;
	vec_for_each(each, layout->spec)
		if (families & fields[each->operand.field].families)
			families &= fields[each->operand.field].families;
	if (families == FAMILIES_ALL)
		return ETHERTYPE_EXPERIMENTAL;
	if (families == FAMILIES_IP)
		return layout->l4proto == IPPROTO_ICMPV6 ? ETH_P_IPV6 : ETH_P_IP;
	if (families == FAMILY_BIT(FAMILY_OTHER))
		return ETH_P_ARP;
	return families == FAMILY_BIT(FAMILY_IPV4) ? ETH_P_IP : ETH_P_IPV6;
}

/* Writes the Ethernet header and tags. Returns the EtherType after the tags. */
static int put_link(struct layout *layout)
{
	static const enum field_id type_fields[] = { FIELD_ETHER_TYPE, FIELD_VLAN_TYPE,
						     FIELD_INNER_VLAN_TYPE };
	const int pkttype = stated(layout, FIELD_META_PKTTYPE, PACKET_HOST);
	const int last = stated(layout, FIELD_META_PROTOCOL, implied_ethertype(layout));
	const int tags = states_any(layout, FIELD_INNER_VLAN_PCP, FIELD_INNER_VLAN_TYPE) ?
				 2 :
				 states_any(layout, FIELD_VLAN_PCP, FIELD_VLAN_TYPE);

	if (pkttype == PACKET_BROADCAST)
		PUT(layout, "\xff\xff\xff\xff\xff\xff");
	else
		put(layout, pkttype == PACKET_MULTICAST ? "\1\0\x5e\0\0\1" : "\2\0\0\0\0\2", 6);
	PUT(layout, "\2\0\0\0\0\1");
	for (int passed = 0;; passed++) {
		const int type =
			stated(layout, type_fields[passed], passed < tags ? ETH_P_8021Q : last);

		put_16(layout, type);
		if (!is_tag(type) || passed == TAGS_MAX)
			return type;
		put_16(layout, 1);
	}
}

static void put_ipv4(struct layout *layout)
{
	const int words = MAX(stated(layout, FIELD_IP_HDRLENGTH, 0), IPV4_BYTES / 4);
	const bool offset = stated(layout, FIELD_IP_FRAG_OFF, 0) & 0x1fff;
	uint8_t *ip = layout->bytes + layout->at;

	ip[0] = 0x40 | words;
	ip[7] = offset;
	ip[8] = PLAIN_HOPS;
	ip[9] = layout->l4proto;
	memcpy(ip + 12, (const uint8_t[]){ 192, 0, 2, 1, 192, 0, 2, 2 }, 8);
	layout->at += (size_t)words * 4;
}

static const struct extension_kind {
	int number;
	enum field_id next, length;
} extension_kinds[] = {
	{ IPPROTO_HOPOPTS, FIELD_HBH_NEXTHDR, FIELD_HBH_HDRLENGTH },
	{ IPPROTO_DSTOPTS, FIELD_DST_NEXTHDR, FIELD_DST_HDRLENGTH },
	{ IPPROTO_ROUTING, FIELD_RT_NEXTHDR, FIELD_RT_HDRLENGTH },
	{ IPPROTO_FRAGMENT, FIELD_FRAG_NEXTHDR, FIELDS },
};

#define KINDS ARRAY_SIZE(extension_kinds)

static size_t kind_of(int number)
{
	size_t kind = 0;

	while (kind < KINDS && extension_kinds[kind].number != number)
		kind++;
	return kind;
}

/* Whether the stated nexthdr fields lead from @kind to the end of the header chain. */
static bool ends_chain(const struct layout *layout, size_t kind, unsigned int placed)
{
	while (kind < KINDS && !(placed & 1u << kind)) {
		const int next = stated(layout, extension_kinds[kind].next, -1);

		if (extension_kinds[kind].number == IPPROTO_FRAGMENT &&
		    stated(layout, FIELD_FRAG_FRAG_OFF, 0))
			return true;
		if (next < 0)
			return false;
		placed |= 1u << kind;
		kind = kind_of(next);
	}
	return kind == KINDS;
}

static bool is_linked_to(const struct layout *layout, size_t kind, unsigned int placed)
{
	for (size_t other = 0; other < KINDS; other++)
		if (other != kind && !(placed & 1u << other) &&
		    stated(layout, extension_kinds[other].next, -1) == extension_kinds[kind].number)
			return true;
	return false;
}

/* Returns the wanted extension header that should come next, or @otherwise. */
static int next_extension(const struct layout *layout, unsigned int placed, int otherwise)
{
	int best = otherwise, best_delay = INT_MAX;

	for (size_t kind = 0; kind < KINDS; kind++) {
		const int delay =
			2 * ends_chain(layout, kind, placed) + is_linked_to(layout, kind, placed);

		if (!(placed & 1u << kind) && delay < best_delay &&
		    wants(layout, BASE_EXTHDR, extension_kinds[kind].number)) {
			best = extension_kinds[kind].number;
			best_delay = delay;
		}
	}
	return best;
}

/* Sets .l4proto to the last header's next-header value. */
static void put_extensions(struct layout *layout, int type)
{
	unsigned int placed = 0;

	for (int count = 0; count < CHAIN_HEADERS_MAX; count++) {
		const size_t kind = kind_of(type);
		const bool first = kind < KINDS && !(placed & 1u << kind);
		uint8_t *header = layout->bytes + layout->at;

		if (type == IPPROTO_AH && (next_extension(layout, placed, -1) >= 0 ||
					   wants(layout, BASE_EXTHDR, IPPROTO_MH))) {
			layout->l4proto =
				wants(layout, BASE_EXTHDR, IPPROTO_MH) ? IPPROTO_MH : EXPERIMENTAL;
			header[1] = 1;
			layout->at += 4;
		} else if (kind == KINDS) {
			break;
		}
		placed |= 1u << kind;
		header[0] = next_extension(layout, placed, layout->l4proto);
		if (first) {
			const size_t bytes = wanted_bytes(layout, BASE_EXTHDR, type) ?: 1;

			header[0] = stated(layout, extension_kinds[kind].next, header[0]);
			header[1] =
				stated(layout, extension_kinds[kind].length, (int)(bytes - 1) / 8);
			layout->at += (size_t)header[1] * 8;
		}
		if (first && type == IPPROTO_FRAGMENT && stated(layout, FIELD_FRAG_FRAG_OFF, 0))
			header[3] = 8;
		layout->at += EXTENSION_BYTES;
		type = header[0];
	}
	layout->l4proto = type;
}

static void put_ipv6(struct layout *layout)
{
	uint8_t *ip = layout->bytes + layout->at;

	ip[0] = 0x60;
	ip[6] = stated(layout, FIELD_IP6_NEXTHDR, next_extension(layout, 0, layout->l4proto));
	ip[7] = PLAIN_HOPS;
	for (size_t end = 0; end < 2; end++) {
		memcpy(ip + 8 + 16 * end, (const uint8_t[]){ 0x20, 0x01, 0x0d, 0xb8 }, 4);
		ip[23 + 16 * end] = 1 + end;
	}
	layout->at += IPV6_BYTES;
	put_extensions(layout, ip[6]);
}

/* Writes the wanted options, with as little of their bodies as can be if @tight. Returns their
 * length. "eol" comes last. */
static size_t put_options(const struct layout *layout, uint8_t *options, bool tight)
{
	static const uint8_t usual_bytes[UINT8_MAX + 1] = {
		[2] = 4, [3] = 3, [5] = 10, [8] = 10, [19] = 18, [30] = 4
	};
	size_t at = 0;

	for (int turn = 1; turn <= UINT8_MAX + 1 && at < TCP_OPTIONS_MAX_BYTES; turn++) {
		const uint8_t kind = turn;
		size_t length = wanted_bytes(layout, BASE_TCP_OPTION, kind);

		if (!length)
			continue;
		length = MAX(MAX(length, 2), tight ? 0 : usual_bytes[kind]);
		length = kind <= OPTION_NOP ?
				 1 :
				 stated_in(layout, FIELD_TCP_OPTION_LENGTH, kind, length);
		options[at] = kind;
		options[at + 1] = kind <= OPTION_NOP ? 0 : length;
		at += MIN(length, TCP_OPTIONS_MAX_BYTES);
	}
	return at;
}

/* Writes the wanted chunks, as far as the frame has room. */
static void put_chunks(struct layout *layout)
{
	for (int type = 0; type <= UINT8_MAX; type++) {
		const size_t wanted = wanted_bytes(layout, BASE_SCTP_CHUNK, type);
		const size_t length =
			stated_in(layout, FIELD_CHUNK_LENGTH, type, MAX(wanted, CHUNK_BYTES));
		const size_t end = layout->at + MAX(roundup(length, 4), CHUNK_BYTES);

		if (!wanted || end > PACKET_BYTES_MAX)
			continue;
		put_16(layout, type << 8);
		put_16(layout, (int)length);
		layout->at = end;
	}
}

static void put_tcp(struct layout *layout)
{
	const int words = stated(layout, FIELD_TCP_DOFF, -1);
	const size_t room = words < 0 ? TCP_OPTIONS_MAX_BYTES : MAX(words * 4 - TCP_BYTES, 0);
	uint8_t *tcp = layout->bytes + layout->at, options[2 * TCP_OPTIONS_MAX_BYTES] = { 0 };
	/* A one-byte option is not found in the header's last byte. */
	const size_t spare =
		wants(layout, BASE_TCP_OPTION, 0) || wants(layout, BASE_TCP_OPTION, OPTION_NOP);
	size_t used = put_options(layout, options, false), length;

	if (used + spare > room) {
		memset(options, 0, sizeof(options));
		used = put_options(layout, options, true);
	}
	length = words < 0 ? MIN(roundup(used + spare, 4), room) : room;
	/* Pad with an experimental option, since rules can match nop and eol. */
	if (used + 2 <= length) {
		options[used] = EXPERIMENTAL;
		options[used + 1] = length - used;
	}
	tcp[12] = (TCP_BYTES + length) / 4 << 4;
	tcp[13] = 0x02;
	tcp[14] = tcp[15] = 0xff;
	memcpy(tcp + TCP_BYTES, options, length);
	layout->at += TCP_BYTES + length;
}

static int plain_icmp_type(const struct layout *layout)
{
	if (layout->l4proto == IPPROTO_ICMP && packet_get(layout->spec, FIELD_ICMP_GATEWAY))
		return 5;
	if (layout->l4proto == IPPROTO_ICMP)
		return packet_get(layout->spec, FIELD_ICMP_MTU) ? 3 : 8;
	if (packet_get(layout->spec, FIELD_ICMPV6_DADDR))
		return 137;
	if (packet_get(layout->spec, FIELD_ICMPV6_MAX_DELAY))
		return 130;
	if (packet_get(layout->spec, FIELD_ICMPV6_TADDR))
		return 135;
	return packet_get(layout->spec, FIELD_ICMPV6_MTU) ? 2 : 128;
}

static void put_transport(struct layout *layout)
{
	uint8_t *header = layout->bytes + layout->at;
	const int l4proto = layout->l4proto;

	if (l4proto == IPPROTO_ICMP || l4proto == IPPROTO_ICMPV6)
		header[0] = plain_icmp_type(layout);
	if (has_ports(l4proto))
		memcpy(header, (const uint8_t[]){ 0xc0, 0, 0xc0, 1 }, 4);
	if (l4proto == IPPROTO_TCP)
		put_tcp(layout);
	else
		layout->at +=
			l4proto == IPPROTO_SCTP || l4proto == IPPROTO_AH ? 12 : PLAIN_BODY_BYTES;
	if (l4proto == IPPROTO_SCTP)
		put_chunks(layout);
}

void layout_write(const struct packet_spec *spec, struct packet_frame *frame)
{
	struct layout layout = { spec, frame->bytes };
	int ethertype;

	layout.l4proto = choose_l4proto(&layout);
	ethertype = put_link(&layout);
	if (ethertype == ETH_P_IP)
		put_ipv4(&layout);
	else if (ethertype == ETH_P_IPV6)
		put_ipv6(&layout);
	if (family_of(ethertype) != FAMILY_OTHER)
		put_transport(&layout);
	else if (ethertype == ETH_P_ARP)
		PUT(&layout, "\0\1\x08\0\6\4\0\1\2\0\0\0\0\1\xc0\0\2\1\0\0\0\0\0\0\xc0\0\2\2");
	else
		layout.at = ETH_ZLEN;
	frame->length = layout.at;
}
