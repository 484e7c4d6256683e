/* Typical frames are tried against the clauses. They come from a link-local address, as a
 * router's do, so a list of blocked hosts raises no alarm. */
#include "compiler/lower/neighbours.h"

#include <linux/if_ether.h>
#include <linux/if_packet.h>
#include <netinet/icmp6.h>

#include "compiler/lower/eval.h"

#define ADDRESS(high, low) ((u128)(high) << 64 | (low))
#define NEIGHBOUR ADDRESS(0xfe80000000000000, 0x505400fffe6e3a1d)
#define THIS_HOST ADDRESS(0xfe80000000000000, 0x505400fffe2c91b7)
#define THIS_HOST_SOLICITED ADDRESS(0xff02000000000000, 0x00000001ff2c91b7)

#define NEIGHBOUR_ETHER 0x5254006e3a1d
#define THIS_HOST_ETHER 0x5254002c91b7
#define ARP_BYTES 28
#define IPV6_BYTES 40
#define DISCOVERY_BYTES 32

static uint8_t *put(uint8_t *at, u128 value, unsigned int bytes)
{
	while (bytes--)
		*at++ = value >> 8 * bytes;
	return at;
}

/* Returns where the Ethernet header ends. */
static uint8_t *sample_start(struct sample *sample, const struct lowering *lowering,
			     uint64_t destination, uint16_t ethertype)
{
	uint8_t *at = put(sample->frame, destination, ETH_ALEN);

	sample->key.word[KEY_ETHERTYPE] = ethertype;
	sample->key.word[KEY_IIF] = lowering->classes.interfaces.default_class;
	at = put(at, NEIGHBOUR_ETHER, ETH_ALEN);
	return put(at, ethertype, 2);
}

static const struct place *arp_dropper(const struct lowering *lowering)
{
	struct sample sample = { FAMILY_OTHER, .key.word[KEY_LENGTH] = ARP_BYTES,
				 PACKET_BROADCAST };
	uint8_t *at = sample_start(&sample, lowering, low_bits(48), ETH_P_ARP);

	at = put(at, 0x0001080006040001, 8); /* a request for an IPv4 host's Ethernet address */
	at = put(at, NEIGHBOUR_ETHER, ETH_ALEN);
	at = put(at, 0xa9fe3a1d, 4);
	put(at + ETH_ALEN, 0xa9fe91b7, 4);
	return rehearsal_dropper(lowering, &sample);
}

static const struct place *discovery_dropper(const struct lowering *lowering, uint8_t type,
					     u128 destination)
{
	const bool to_all = type == ND_NEIGHBOR_SOLICIT;
	struct sample sample = {
		FAMILY_IPV6,
		.key.word = {
			[KEY_L4PROTO] = IPPROTO_ICMPV6,
			[KEY_NEXTHDR] = IPPROTO_ICMPV6,
			[KEY_L4_DETAIL] = type,
			[KEY_SPORT] = type << 8,
			[KEY_DPORT] = 0xe3c5, /* some checksum */
			[KEY_TTL] = 255,
			[KEY_LENGTH] = IPV6_BYTES + DISCOVERY_BYTES,
		},
		.pkttype = to_all ? PACKET_MULTICAST : PACKET_HOST,
		.transport_offset = ETH_HLEN + IPV6_BYTES,
	};
	uint8_t *at = sample_start(&sample, lowering, to_all ? 0x3333ff2c91b7 : THIS_HOST_ETHER,
				   ETH_P_IPV6);

	at = put(at, 6u << 28, 4);
	at = put(at, DISCOVERY_BYTES << 16 | IPPROTO_ICMPV6 << 8 | 255, 4);
	at = put(at, NEIGHBOUR, 16);
	at = put(at, destination, 16);
	*at = type;
	for (int i = 0; i < 4; i++) {
		sample.key.word[KEY_SADDR + i] = NEIGHBOUR >> (96 - 32 * i);
		sample.key.word[KEY_DADDR + i] = destination >> (96 - 32 * i);
	}
	return rehearsal_dropper(lowering, &sample);
}

void warn_of_lost_neighbours(const struct lowering *lowering, struct diag *diag)
{
	const struct values *local = &lowering->scope.local[FAMILY_IPV6];
	const struct place *place = arp_dropper(lowering);

	if (place)
		diag_warn(
			diag, place,
			"this drops ARP, so IPv4 stops working once the neighbour caches expire" HELP
			"a netdev table sees every frame; begin with: meta protocol arp accept");
	place = discovery_dropper(lowering, ND_NEIGHBOR_SOLICIT, THIS_HOST_SOLICITED);
	if (!place)
		place = discovery_dropper(lowering, ND_NEIGHBOR_ADVERT,
					  local->count ? local->at[0].hi : THIS_HOST);
	if (place)
		diag_warn(
			diag, place,
			"this drops neighbour discovery, so IPv6 stops working once the neighbour caches expire" HELP
			"begin with: icmpv6 type { nd-neighbor-solicit, nd-neighbor-advert, nd-router-advert } accept");
}
