#include "tests/support/generate/traits.h"

#include <linux/if_ether.h>
#include <netinet/in.h>

#include "tests/support/harness/chance.h"

#define VALUES(bits, ...)                                    \
	{                                                    \
		bits, ARRAY_SIZE(((u128[]){ __VA_ARGS__ })), \
		{                                            \
			__VA_ARGS__                          \
		}                                            \
	}
#define IPV6(high, low) ((u128)(high) << 64 | (low))

enum {
	MORE_FRAGMENTS = 0x2000,
	OFFSET_MASK = 0x1fff
};

const struct trait traits[TRAITS] = {
	[TRAIT_MAC] = VALUES(48, 0x01005e000001, 0x020000000001, WIRE_ADDRESS, 0xffffffffffff),
	[TRAIT_ETHERTYPE] = VALUES(16, ETH_P_IP, ETH_P_ARP, ETH_P_8021Q, ETH_P_IPV6, ETH_P_LLDP),
	[TRAIT_VLAN_ID] = VALUES(12, 0, 10, 256, 4095),
	[TRAIT_VLAN_PCP] = VALUES(3, 0, 3, 7),
	[TRAIT_ARP_OPERATION] = VALUES(16, 1, 2, 8),
	[TRAIT_ARP_HTYPE] = VALUES(16, 1, 6),
	[TRAIT_IPV4] = VALUES(32, 0, 0x0a000100, 0x0a0001ff, 0x0a800201, 0xc0000201, 0xffffffff),
	[TRAIT_IPV6] = VALUES(128, 1, IPV6(0x20010db800000000, 1), IPV6(0x20010db800000000, ~0ull),
			      IPV6(0x20010db800010000, 1ull << 32), IPV6(0xff02ull << 48, 1)),
	[TRAIT_DSCP] = VALUES(6, 0, 10, 46, 63),
	[TRAIT_ECN] = VALUES(2, 0, 1, 2, 3),
	[TRAIT_TTL] = VALUES(8, 0, 1, 64, 255),
	[TRAIT_HEADER_WORDS] = VALUES(4, 5, 6, 15),
	[TRAIT_FRAG_OFF] = VALUES(16, 0, 185, MORE_FRAGMENTS, MORE_FRAGMENTS | 1, 0x4000),
	[TRAIT_FRAGMENT] = VALUES(13, 0, 1, 185),
	[TRAIT_FLOWLABEL] = VALUES(20, 0, 0x100, 0xabcde, 0xfffff),
	[TRAIT_ID] = VALUES(16, 0, 1, 0x1234),
	[TRAIT_BIT] = VALUES(1, 0, 1),
	[TRAIT_LENGTH] = VALUES(16, 48, 88, 128, 255, 256),
	[TRAIT_PROTOCOL] = VALUES(8, IPPROTO_ICMP, IPPROTO_TCP, IPPROTO_UDP, IPPROTO_GRE,
				  IPPROTO_ESP, IPPROTO_ICMPV6, IPPROTO_SCTP),
	[TRAIT_PORT] = VALUES(16, 0, 22, 53, 1024, 65535),
	[TRAIT_TCP_FLAGS] = VALUES(8, 0x02, 0x03, 0x10, 0x12, 0xc2),
	[TRAIT_MSS] = VALUES(16, 0, 536, 1460, 65535),
	[TRAIT_ICMP_TYPE] = VALUES(8, 0, 3, 8, 128, 135),
	[TRAIT_ICMP_CODE] = VALUES(8, 0, 1, 4),
	[TRAIT_BYTE] = VALUES(8, 0, 1, 0x45, 0xff),
};

u128 trait_pick(enum trait_id id)
{
	return traits[id].values[random_below(traits[id].count)];
}

/* Mostly a value that rules name, else one beside it, or any. */
static u128 near(enum trait_id id)
{
	u128 value = trait_pick(id);

	if (one_in(6))
		value += one_in(2) ? 1 : ~(u128)0;
	else if (one_in(16))
		value ^= (u128)1 << random_below(traits[id].bits);
	return value & low_bits(traits[id].bits);
}

static void store(uint8_t *at, size_t size, u128 value)
{
	for (; size; value >>= 8)
		at[--size] = value;
}

static uint8_t *put(struct wire_frame *frame, size_t size, u128 value)
{
	uint8_t *at = frame->bytes + frame->length;

	CHECK(frame->length + size <= WIRE_FRAME_MAX);
	store(at, size, value);
	frame->length += size;
	return at;
}

static void put_tcp_options(struct wire_frame *frame)
{
	for (int words = random_below(4); words; words--) {
		if (one_in(2))
			put(frame, 4, 0x02040000 | near(TRAIT_MSS));
		else /* padding, window scale, SACK permitted, the end of the list */
			put(frame, 4, ONE_OF(0x01010101, 0x01030307, 0x04020101, 0x03030201, 0));
	}
}

static void put_transport(struct wire_frame *frame, uint8_t protocol)
{
	const size_t start = frame->length;
	uint8_t *data_offset;

	if (protocol == IPPROTO_ICMP || protocol == IPPROTO_ICMPV6)
		put(frame, 2, near(TRAIT_ICMP_TYPE) << 8 | near(TRAIT_ICMP_CODE));
	else
		put(frame, 2, near(TRAIT_PORT));
	put(frame, 2, near(TRAIT_PORT));
	put(frame, 4, near(TRAIT_LENGTH) << 16);
	if (protocol != IPPROTO_TCP)
		return;
	put(frame, 4, 0);
	data_offset = put(frame, 2, near(TRAIT_TCP_FLAGS));
	put(frame, 6, near(TRAIT_MSS) << 32);
	put_tcp_options(frame);
	*data_offset = (frame->length - start) / 4 << 4;
}

/* Aims the length from @start at a value that rules name. Leaves room for the wire's number. */
static void put_payload(struct wire_frame *frame, size_t start)
{
	const size_t end = start + near(TRAIT_LENGTH) % 300;

	while (frame->length + 2u < end)
		put(frame, 1, trait_pick(TRAIT_BYTE));
	put(frame, 2, 0);
}

/* Follows a transport header, and returns where the IP packet ends. Some end early, so that their
 * payload, or with @may_be_cut a part of that header, is padding. */
static size_t put_body(struct wire_frame *frame, size_t start, uint8_t protocol, bool may_be_cut)
{
	const size_t header_end = frame->length;

	put_payload(frame, start);
	if (!one_in(6))
		return frame->length;
	if (may_be_cut && protocol != IPPROTO_TCP && protocol != IPPROTO_UDP && one_in(2))
		return header_end - 1 - random_below(7);
	return header_end + random_below(frame->length - header_end);
}

static uint8_t draw_protocol(void)
{
	return one_in(2) ? ONE_OF(IPPROTO_TCP, IPPROTO_UDP) : trait_pick(TRAIT_PROTOCOL);
}

static void put_ipv4(struct wire_frame *frame, bool later_fragments)
{
	const size_t start = frame->length, words = one_in(3) ? trait_pick(TRAIT_HEADER_WORDS) : 5;
	const uint16_t fragment = near(TRAIT_FRAG_OFF);
	const uint8_t protocol = draw_protocol();
	uint8_t *header = put(frame, 1, 0x40 | words);
	uint32_t sum = 0;

	put(frame, 1, near(TRAIT_DSCP) << 2 | near(TRAIT_ECN));
	put(frame, 4, near(TRAIT_ID));
	put(frame, 2, later_fragments && one_in(3) ? fragment : fragment & ~OFFSET_MASK);
	put(frame, 4, near(TRAIT_TTL) << 24 | (uint32_t)protocol << 16);
	put(frame, 4, near(TRAIT_IPV4));
	put(frame, 4, near(TRAIT_IPV4));
	for (size_t i = 5; i < words; i++)
		put(frame, 4, 0x01010101);
	put_transport(frame, protocol);
	store(header + 2, 2, put_body(frame, start, protocol, !(header[6] & 0x20)) - start);
	for (size_t i = 0; i < words * 4; i += 2)
		sum += header[i] << 8 | header[i + 1];
	store(header + 10, 2, ~(sum % 0xffff));
}

/* Returns where the last header names the one after it. */
static uint8_t *put_extensions(struct wire_frame *frame, uint8_t *next, bool later_fragments)
{
	for (int count = one_in(2) ? random_below(4) : 0; count; count--) {
		const unsigned int units = random_below(2);
		const u128 offset = later_fragments && one_in(2) ? near(TRAIT_FRAGMENT) : 0;

		*next = ONE_OF(IPPROTO_HOPOPTS, IPPROTO_ROUTING, IPPROTO_DSTOPTS, IPPROTO_FRAGMENT);
		if (*next != IPPROTO_FRAGMENT) {
			next = put(frame, 2, units);
			put(frame, 6 + units * 8, 0);
			continue;
		}
		next = put(frame, 4, offset << 3 | near(TRAIT_BIT));
		put(frame, 4, near(TRAIT_ID));
		if (offset)
			break; /* an inet chain drops a later fragment that names another extension
				*/
	}
	return next;
}

static void put_ipv6(struct wire_frame *frame, bool later_fragments)
{
	const size_t start = frame->length;
	const uint8_t protocol = draw_protocol();
	uint8_t *header = put(frame, 4,
			      6 << 28 | near(TRAIT_DSCP) << 22 | near(TRAIT_ECN) << 20 |
				      near(TRAIT_FLOWLABEL));

	put(frame, 4, near(TRAIT_TTL));
	put(frame, 16, near(TRAIT_IPV6));
	put(frame, 16, near(TRAIT_IPV6));
	*put_extensions(frame, header + 6, later_fragments) = protocol;
	put_transport(frame, protocol);
	store(header + 4, 2, put_body(frame, start, protocol, header[6] == protocol) - start - 40);
}

static void put_arp(struct wire_frame *frame)
{
	put(frame, 2, near(TRAIT_ARP_HTYPE));
	put(frame, 4, ETH_P_IP << 16 | ETH_ALEN << 8 | 4);
	put(frame, 2, near(TRAIT_ARP_OPERATION));
	for (int party = 0; party < 2; party++) {
		put(frame, ETH_ALEN, near(TRAIT_MAC));
		put(frame, 4, near(TRAIT_IPV4));
	}
}

void traits_draw_frame(struct wire_frame *frame, bool later_fragments)
{
	const uint16_t type =
		one_in(6) ? ONE_OF(ETH_P_ARP, ETH_P_ARP, ETH_P_LLDP) : ONE_OF(ETH_P_IP, ETH_P_IPV6);

	*frame = (struct wire_frame){ .inlet = random_below(WIRE_INLETS) };
	put(frame, ETH_ALEN, near(TRAIT_MAC));
	put(frame, ETH_ALEN, near(TRAIT_MAC));
	if (one_in(3)) {
		put(frame, 2, one_in(5) ? ETH_P_8021AD : ETH_P_8021Q);
		put(frame, 2,
		    near(TRAIT_VLAN_PCP) << 13 | near(TRAIT_BIT) << 12 | near(TRAIT_VLAN_ID));
	}
	put(frame, 2, type);
	if (type == ETH_P_IP) {
		put_ipv4(frame, later_fragments);
	} else if (type == ETH_P_IPV6) {
		put_ipv6(frame, later_fragments);
	} else {
		put_arp(frame); /* under another type, a decoy */
		put_payload(frame, ETH_HLEN);
	}
	/* Padding, beyond the IP length. Cards need not fill it with zeros. */
	for (int left = one_in(4) ? ONE_OF(2, 6, 44) : 0; left || frame->length < ETH_ZLEN;
	     left -= !!left)
		put(frame, 1, trait_pick(TRAIT_BYTE));
}
