/* Cuts the padding off a packet, as Linux does between the ingress hook and the later ones. */
#pragma once

#include "bpf/parse/parse.h"

/* An IPv6 payload length of 0 can mean a jumbo packet only before these next headers. Before any
 * other, the payload is empty. */
INLINE bool may_be_jumbo(__u32 nexthdr)
{
	return nexthdr == IPPROTO_TCP || nexthdr == IPPROTO_UDP || is_skipped_extension(nexthdr);
}

/* Returns the packet's length according to its IP header, or 0 if the header does not give it. */
INLINE __u32 ip_length(frame_ctx *frame, struct packet *packet)
{
	const __be16 *header =
		frame_at(frame, packet->network_offset, 4 * sizeof(*header), packet->spare);

	if (!header || packet->family > FAMILY_IPV6)
		return 0;
	if (packet->family == FAMILY_IPV4)
		return bpf_ntohs(header[1]);
	if (!header[2] && may_be_jumbo(bpf_ntohs(header[3]) >> 8))
		return 0;
	return sizeof(struct ipv6hdr) + bpf_ntohs(header[2]);
}

/* Call it only on a frame that parsed without error, so that it never cuts a TCP or UDP header. */
INLINE void packet_trim(frame_ctx *frame, struct packet *packet, struct key *key, __u32 trims)
{
	const __u32 size = ip_length(frame, packet), transport = packet->transport_offset;

	packet->tunnel = TUNNEL_NONE;
	if (size && packet->network_offset + size < packet->length)
		packet->length = packet->network_offset + size;
	if (trims & TRIM_LENGTH && packet->family <= FAMILY_IPV6)
		key->word[KEY_LENGTH] = packet->length - packet->network_offset;
	if (transport + sizeof(struct ports) <= packet->length)
		return;
	key->word[KEY_DPORT] = ABSENT_PORT;
	if (transport + sizeof(__be16) > packet->length)
		key->word[KEY_SPORT] = ABSENT_PORT;
	if (transport >= packet->length)
		key->word[KEY_L4_DETAIL] = ABSENT_BYTE;
}
