/* Finds the headers of the packet in a tunnel, as nftables does. A tunnel that holds no whole IP
 * header has no inner field at all. That does not make the outer packet malformed. */
#pragma once

#include "bpf/parse/payload.h"

#define GENEVE_OPTION_WORDS 0x3f

/* Like cursor_peek(), but it never reads padding that has been cut off. */
INLINE const void *inner_peek(frame_ctx *frame, struct packet *packet, __u32 size)
{
	return packet->cursor + size <= packet->length ? cursor_peek(frame, packet, size) : NULL;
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

/* The search ends at AH, but Linux reads two bytes of it first. */
INLINE enum search_result step_at_next_header(const struct packet *packet)
{
	if (is_skipped_extension(packet->search_type))
		return SEARCH_GOES_ON;
	return packet->search_type == IPPROTO_AH && packet->cursor + 2 > packet->length ?
		       SEARCH_FAILED :
		       SEARCH_FOUND;
}

/* Steps over the extension header of type packet.search_type. Returns an enum search_result. */
GLOBAL int inner_extension_hop(frame_ctx *frame, struct packet *packet)
{
	const struct extension *header;
	__u32 type, size = sizeof(*header);

	if (!packet)
		return SEARCH_FAILED;
	type = packet->search_type;
	header = inner_peek(frame, packet, offsetof(struct extension, rest));
	if (!header)
		return SEARCH_FAILED;
	packet->inner_offset[LAYER_INNER_L4PROTO] = packet->cursor;
	packet->search_type = header->nexthdr;
	if (type != IPPROTO_FRAGMENT) {
		size += header->extra_length * 8;
	} else if (header->fragment & bpf_htons(IPV6_FRAGMENT_OFFSET)) {
		packet->cursor = packet->inner_offset[LAYER_INNER_L4PROTO] = 0;
		type = packet->search_type;
		return is_skipped_extension(type) || type == IPPROTO_AH ? SEARCH_FAILED :
									  SEARCH_FOUND;
	}
	return cursor_skip(packet, size) ? step_at_next_header(packet) : SEARCH_FAILED;
}

/* Leaves the cursor at the transport header, or at 0 in a later fragment. @version is 0 if only the
 * header itself tells it. */
INLINE enum search_result skip_inner_ip(frame_ctx *frame, struct packet *packet, __u32 version)
{
	const struct iphdr *ip = inner_peek(frame, packet, sizeof(*ip));
	const __u32 start = packet->cursor;

	if (!ip || (version && ip->version != version))
		return SEARCH_FAILED;
	if (ip->version == 6) {
		packet->inner_offset[LAYER_INNER_IPV6] = start;
		packet->inner_offset[LAYER_INNER_L4PROTO] =
			start + offsetof(struct ipv6hdr, nexthdr);
		packet->search_type = ((const __u8 *)ip)[offsetof(struct ipv6hdr, nexthdr)];
		return cursor_skip(packet, sizeof(struct ipv6hdr)) ? step_at_next_header(packet) :
								     SEARCH_FAILED;
	}
	if (ip->version != 4 || ip->ihl < sizeof(*ip) / 4)
		return SEARCH_FAILED;
	packet->inner_offset[LAYER_INNER_IPV4] = start;
	packet->cursor = 0;
	if (!(ip->frag_off & bpf_htons(IPV4_FRAGMENT_OFFSET))) {
		packet->inner_offset[LAYER_INNER_L4PROTO] =
			start + offsetof(struct iphdr, protocol);
		packet->cursor = start + ip->ihl * 4;
	}
	return SEARCH_FOUND;
}

INLINE enum search_result skip_to_inner_payload(frame_ctx *frame, struct packet *packet,
						enum tunnel tunnel, __u32 l4proto)
{
	__u32 version = 0;

	packet->cursor = packet->transport_offset;
	if (!packet->cursor || payload_hop(frame, packet, l4proto) != SEARCH_FOUND ||
	    (tunnel_has_header(tunnel) && !skip_tunnel_header(frame, packet, tunnel)))
		return SEARCH_FAILED;
	if (tunnel_has_link(tunnel)) {
		version = skip_inner_link(frame, packet);
		if (!version)
			return SEARCH_FAILED;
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
	int step, hops;

	if (!machine)
		return REASON_MISSING_MAP;
	packet = &machine->packet;
	packet->tunnel = tunnel;
	inner_offsets_clear(packet);
	step = skip_to_inner_payload(frame, packet, tunnel, machine->walk.key.word[KEY_L4PROTO]);
	for (hops = 0; hops < IPV6_EXTENSIONS_MAX && step == SEARCH_GOES_ON; hops++)
		step = inner_extension_hop(frame, packet);
	/* To Linux, AH counts towards the limit too. */
	if (step == SEARCH_FOUND &&
	    (hops < IPV6_EXTENSIONS_MAX || packet->search_type != IPPROTO_AH))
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
