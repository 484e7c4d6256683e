/* Finds the headers of the packet in a tunnel, as nftables does. A tunnel that holds no whole IP
 * header has no inner field at all. That does not make the outer packet malformed. */
#pragma once

#include "bpf/parse/parse.h"

#define GRE_BYTES 4
#define GRE_HAS_CHECKSUM 0x8000
#define GRE_HAS_ROUTING 0x4000
#define GRE_HAS_KEY 0x2000
#define GRE_HAS_SEQUENCE 0x1000
#define GRE_VERSION_BITS 0x0007
#define GENEVE_OPTION_WORDS 0x3f

enum inner_step {
	INNER_GOES_ON,
	INNER_ENDS,
	INNER_FAILS
};

/* Like cursor_peek(), but it never reads padding that has been cut off. */
INLINE const void *inner_peek(frame_ctx *frame, struct packet *packet, __u32 size)
{
	return packet->cursor + size <= packet->length ? cursor_peek(frame, packet, size) : NULL;
}

INLINE bool skip_gre(frame_ctx *frame, struct packet *packet)
{
	const __be16 *header = inner_peek(frame, packet, GRE_BYTES);
	__u32 flags;

	if (!header)
		return false;
	flags = bpf_ntohs(*header);
	/* In arithmetic, since each branch would double the verifier's work. */
	packet->cursor += GRE_BYTES + 4 * (flags / GRE_HAS_CHECKSUM + flags / GRE_HAS_KEY % 2 +
					   flags / GRE_HAS_SEQUENCE % 2);
	return !(flags & (GRE_HAS_ROUTING | GRE_VERSION_BITS));
}

/* Moves the cursor to what the outer transport protocol carries. */
INLINE bool skip_carrier(frame_ctx *frame, struct packet *packet, __u32 l4proto)
{
	const __u8 *tcp;

	packet->cursor = packet->transport_offset;
	if (!packet->cursor)
		return false;
	if (l4proto == IPPROTO_GRE)
		return skip_gre(frame, packet);
	if (l4proto == IPPROTO_UDP)
		return cursor_skip(packet, UDP_HEADER_BYTES);
	if (l4proto != IPPROTO_TCP)
		return l4proto == IPPROTO_IPIP;
	tcp = inner_peek(frame, packet, TCP_HEADER_BYTES);
	return tcp && cursor_skip(packet, (tcp[TCP_DOFF_BYTE] >> 4) * 4);
}

INLINE bool skip_tunnel_header(frame_ctx *frame, struct packet *packet, enum tunnel tunnel)
{
	packet->inner_offset[LAYER_TUNNEL] = packet->cursor;
	if (tunnel == TUNNEL_GENEVE) {
		const __u8 *geneve = inner_peek(frame, packet, sizeof(*geneve));

		if (!geneve)
			return false;
		packet->cursor += (*geneve & GENEVE_OPTION_WORDS) * 4;
	}
	packet->cursor += TUNNEL_HEADER_BYTES;
	return true;
}

/* Returns the IP version that the Ethernet header announces, behind at most one 802.1Q tag, or 0.
 */
INLINE __u32 skip_inner_link(frame_ctx *frame, struct packet *packet)
{
	const __be16 *types;
	__be16 type;

	packet->inner_offset[LAYER_INNER_LINK] = packet->cursor;
	packet->cursor += offsetof(struct ethhdr, h_proto);
	types = inner_peek(frame, packet, sizeof(*types) + sizeof(struct vlan_tag));
	if (!types)
		return 0;
	type = types[0];
	packet->cursor += sizeof(type);
	if (type == bpf_htons(ETH_P_8021Q)) {
		type = types[2];
		packet->cursor += sizeof(struct vlan_tag);
	}
	return type == bpf_htons(ETH_P_IP) ? 4 : type == bpf_htons(ETH_P_IPV6) ? 6 : 0;
}

/* Steps over the extension header of type packet.search_type. Returns an enum inner_step. */
GLOBAL int inner_extension_hop(frame_ctx *frame, struct packet *packet)
{
	const struct extension *header;
	__u32 type, size = sizeof(*header);

	if (!packet)
		return INNER_FAILS;
	type = packet->search_type;
	if (!is_skipped_extension(type))
		return type == IPPROTO_AH && !inner_peek(frame, packet, 2) ? INNER_FAILS :
									     INNER_ENDS;
	header = inner_peek(frame, packet, offsetof(struct extension, rest));
	if (!header)
		return INNER_FAILS;
	packet->inner_offset[LAYER_INNER_L4PROTO] = packet->cursor;
	packet->search_type = header->nexthdr;
	if (type != IPPROTO_FRAGMENT) {
		size += header->extra_length * 8;
	} else if (header->fragment & bpf_htons(IPV6_FRAGMENT_OFFSET)) {
		packet->cursor = packet->inner_offset[LAYER_INNER_L4PROTO] = 0;
		type = packet->search_type;
		return is_skipped_extension(type) || type == IPPROTO_AH ? INNER_FAILS : INNER_ENDS;
	}
	return cursor_skip(packet, size) ? INNER_GOES_ON : INNER_FAILS;
}

/* Leaves the cursor at the transport header, or at 0 in a later fragment. @version is 0 if only the
 * header itself tells it. */
INLINE enum inner_step skip_inner_ip(frame_ctx *frame, struct packet *packet, __u32 version)
{
	const struct iphdr *ip = inner_peek(frame, packet, sizeof(*ip));
	const __u32 start = packet->cursor;

	if (!ip || (version && ip->version != version))
		return INNER_FAILS;
	if (ip->version == 6) {
		packet->inner_offset[LAYER_INNER_IPV6] = start;
		packet->inner_offset[LAYER_INNER_L4PROTO] =
			start + offsetof(struct ipv6hdr, nexthdr);
		packet->search_type = ((const __u8 *)ip)[offsetof(struct ipv6hdr, nexthdr)];
		return cursor_skip(packet, sizeof(struct ipv6hdr)) ? INNER_GOES_ON : INNER_FAILS;
	}
	if (ip->version != 4 || ip->ihl < sizeof(*ip) / 4)
		return INNER_FAILS;
	packet->inner_offset[LAYER_INNER_IPV4] = start;
	packet->cursor = 0;
	if (!(ip->frag_off & bpf_htons(IPV4_FRAGMENT_OFFSET))) {
		packet->inner_offset[LAYER_INNER_L4PROTO] =
			start + offsetof(struct iphdr, protocol);
		packet->cursor = start + ip->ihl * 4;
	}
	return INNER_ENDS;
}

INLINE enum inner_step skip_to_inner_payload(frame_ctx *frame, struct packet *packet,
					     enum tunnel tunnel, __u32 l4proto)
{
	__u32 version = 0;

	if (!skip_carrier(frame, packet, l4proto) ||
	    (tunnel_has_header(tunnel) && !skip_tunnel_header(frame, packet, tunnel)))
		return INNER_FAILS;
	if (tunnel_has_link(tunnel)) {
		version = skip_inner_link(frame, packet);
		if (!version)
			return INNER_FAILS;
	}
	return skip_inner_ip(frame, packet, version);
}

INLINE void inner_offsets_clear(struct packet *packet)
{
	for (int layer = 0; layer <= LAYER_INNER_TRANSPORT; layer++)
		packet->inner_offset[layer] = 0;
}

/* Fills packet.inner_offset for @tunnel. The result serves every later field of that tunnel. */
GLOBAL int tunnel_parse(frame_ctx *frame, struct machine *machine, __u32 tunnel)
{
	struct packet *packet;
	int step;

	if (!machine)
		return REASON_MISSING_MAP;
	packet = &machine->packet;
	packet->tunnel = tunnel;
	inner_offsets_clear(packet);
	step = skip_to_inner_payload(frame, packet, tunnel, machine->walk.key.word[KEY_L4PROTO]);
	for (int hops = 0; hops <= IPV6_EXTENSIONS_MAX && step == INNER_GOES_ON; hops++)
		step = inner_extension_hop(frame, packet);
	if (step == INNER_ENDS)
		packet->inner_offset[LAYER_INNER_TRANSPORT] = packet->cursor;
	else
		inner_offsets_clear(packet);
	return FINE;
}

/* Moves the cursor to the header that the op's selector names. Returns false if there is none. */
INLINE bool inner_find(frame_ctx *frame, struct machine *machine)
{
	struct packet *packet = &machine->packet;

	if (packet->tunnel != selector_tunnel(machine->op.selector))
		tunnel_parse(frame, machine, selector_tunnel(machine->op.selector));
	packet->search_end = packet->length;
	packet->cursor = packet->inner_offset[selector_layer(machine->op.selector)];
	return packet->cursor;
}
