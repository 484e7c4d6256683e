/* Parses a frame into a key. docs/packets.md says what is read, and what counts as malformed. */
#pragma once

#include <linux/if_ether.h>
#include <linux/in.h>
#include <linux/ip.h>
#include <linux/ipv6.h>

#include <bpf/bpf_endian.h>

#include "bpf/target/interface.h"

#define IPV4_MORE_FRAGMENTS 0x2000
#define IPV4_FRAGMENT_OFFSET 0x1fff
#define IPV6_MORE_FRAGMENTS 0x0001
#define IPV6_FRAGMENT_OFFSET 0xfff8

#define TCP_HEADER_BYTES 20
#define TCP_DOFF_BYTE 12
#define TCP_FLAGS_BYTE 13
#define UDP_HEADER_BYTES 8

struct vlan_tag {
	__be16 control;
	__be16 ethertype;
};

/* The first eight bytes of an IPv6 extension header. */
struct extension {
	__u8 nexthdr;
	__u8 extra_length; /* in units of 8 bytes; reserved in a fragment header */
	__be16 fragment;
	__be32 rest;
};

struct ports {
	__be16 source, dest;
};

/* Returns the header at the cursor, or NULL. It is valid only until the next header is read. */
INLINE const void *cursor_peek(frame_ctx *frame, struct packet *packet, __u32 size)
{
	return frame_at(frame, packet->cursor, size, packet->spare);
}

INLINE const void *cursor_take(frame_ctx *frame, struct packet *packet, __u32 size)
{
	const void *header = cursor_peek(frame, packet, size);

	packet->cursor += size;
	return header;
}

INLINE bool cursor_skip(struct packet *packet, __u32 size)
{
	packet->cursor += size;
	return packet->cursor <= packet->length;
}

INLINE bool ip_payload_holds(const struct packet *packet, __u32 size)
{
	return packet->cursor + size <= packet->ip_end;
}

/* Sets packet->ip_end. It is the end of the frame if @size is 0 (as offloads leave it) or reaches
 * beyond the frame (as in a truncated capture). */
INLINE void ip_payload_limit(struct packet *packet, __u32 from, __u32 size)
{
	packet->ip_end = size && from + size < packet->length ? from + size : packet->length;
}

INLINE bool is_vlan_tag(__u32 ethertype)
{
	return ethertype == ETH_P_8021Q || ethertype == ETH_P_8021AD;
}

INLINE bool is_skipped_extension(__u32 nexthdr)
{
	return nexthdr == IPPROTO_HOPOPTS || nexthdr == IPPROTO_ROUTING ||
	       nexthdr == IPPROTO_FRAGMENT || nexthdr == IPPROTO_DSTOPTS;
}

/* Returns the bytes that a frame of @length adds to a counter: all but its Ethernet header and
 * outer VLAN tag. */
INLINE __u32 counted_bytes(frame_ctx *frame, __u32 length)
{
	__be16 spare;
	const __be16 *type =
		frame_at(frame, offsetof(struct ethhdr, h_proto), sizeof(spare), &spare);

	if (!type)
		return 0;
	length -= ETH_HLEN;
	if (is_vlan_tag(bpf_ntohs(*type)) && length >= sizeof(struct vlan_tag))
		length -= sizeof(struct vlan_tag);
	return length;
}

INLINE int parse_link(frame_ctx *frame, struct packet *packet, struct key *key)
{
	const __be16 *outermost;
	__u32 ethertype;

	packet->cursor = offsetof(struct ethhdr, h_proto);
	outermost = cursor_take(frame, packet, sizeof(*outermost));
	if (!outermost)
		return REASON_SHORT_TAG;
	ethertype = bpf_ntohs(*outermost);
	for (int tags = 0; tags < VLAN_TAGS_MAX && is_vlan_tag(ethertype); tags++) {
		const struct vlan_tag *tag = cursor_take(frame, packet, sizeof(*tag));

		if (!tag)
			return REASON_SHORT_TAG;
		ethertype = bpf_ntohs(tag->ethertype);
	}
	key->word[KEY_ETHERTYPE] = ethertype;
	return is_vlan_tag(ethertype) ? REASON_TOO_MANY_TAGS : FINE;
}

INLINE int parse_no_link(frame_ctx *frame, struct packet *packet, struct key *key)
{
	const __u8 *first;

	packet->cursor = 0;
	first = cursor_peek(frame, packet, sizeof(*first));
	if (!first)
		return REASON_SHORT_IP;
	key->word[KEY_ETHERTYPE] = bare_ethertype(*first);
	return FINE;
}

INLINE int parse_ipv4(frame_ctx *frame, struct packet *packet, struct key *key)
{
	const struct iphdr *ip = cursor_take(frame, packet, sizeof(*ip));
	__u32 header_bytes, total_bytes, fragment;

	packet->family = FAMILY_IPV4;
	if (!ip)
		return REASON_SHORT_IP;
	header_bytes = ip->ihl * 4;
	total_bytes = bpf_ntohs(ip->tot_len);
	if (ip->version != 4 || header_bytes < sizeof(*ip) ||
	    (total_bytes && total_bytes < header_bytes))
		return REASON_BAD_IP;
	if (!cursor_skip(packet, header_bytes - sizeof(*ip)))
		return REASON_SHORT_IP;
	ip_payload_limit(packet, packet->network_offset, total_bytes);

	fragment = bpf_ntohs(ip->frag_off);
	if (fragment & IPV4_FRAGMENT_OFFSET)
		packet->fragment = FRAGMENT_LATER;
	else if (fragment & IPV4_MORE_FRAGMENTS)
		packet->fragment = FRAGMENT_FIRST;

	key->word[KEY_SADDR] = bpf_ntohl(ip->saddr);
	key->word[KEY_DADDR] = bpf_ntohl(ip->daddr);
	key->word[KEY_DSCP] = ip->tos >> 2;
	key->word[KEY_TTL] = ip->ttl;
	key->word[KEY_NEXTHDR] = ip->protocol;
	key->word[KEY_L4PROTO] = ip->protocol;
	return FINE;
}

/* Notes what a fragment header says, and returns the next header's number. */
INLINE __u32 parse_fragment_header(struct packet *packet, const struct extension *header)
{
	const __u32 fragment = bpf_ntohs(header->fragment), nexthdr = header->nexthdr;

	if (!(fragment & IPV6_FRAGMENT_OFFSET)) {
		if (fragment & IPV6_MORE_FRAGMENTS)
			packet->fragment = FRAGMENT_FIRST;
		return nexthdr;
	}
	packet->fragment = FRAGMENT_LATER;
	/* The rest of the chain is in the first fragment. */
	return is_skipped_extension(nexthdr) || nexthdr == IPPROTO_AH ? ABSENT_BYTE : nexthdr;
}

/* Skips the IPv6 extension headers, starting with the type in KEY_L4PROTO, and leaves the
 * upper-layer protocol there. The sender controls how many there are, so for speed this is one call
 * that works in registers. */
GLOBAL int parse_extensions(frame_ctx *frame, struct packet *packet, struct key *key)
{
	__u32 cursor, type;

	if (!packet || !key)
		return REASON_MISSING_MAP;
	cursor = packet->cursor;
	type = key->word[KEY_L4PROTO];
	UNROLLED
	for (int skipped = 0; skipped < IPV6_EXTENSIONS_MAX; skipped++) {
		const struct extension *header =
			frame_at(frame, cursor, sizeof(*header), packet->spare);

		if (!header)
			return REASON_BAD_EXTENSIONS;
		cursor += sizeof(*header);
		if (type == IPPROTO_FRAGMENT) {
			type = parse_fragment_header(packet, header);
		} else {
			cursor += header->extra_length * 8;
			type = header->nexthdr;
		}
		if (!is_skipped_extension(type))
			break;
	}
	packet->cursor = cursor;
	key->word[KEY_L4PROTO] = type;
	return is_skipped_extension(type) || cursor > packet->length ? REASON_BAD_EXTENSIONS : FINE;
}

INLINE int parse_ipv6(frame_ctx *frame, struct packet *packet, struct key *key)
{
	const struct ipv6hdr *ip = cursor_take(frame, packet, sizeof(*ip));

	packet->family = FAMILY_IPV6;
	if (!ip)
		return REASON_SHORT_IP;
	if (ip->version != 6)
		return REASON_BAD_IP;
	ip_payload_limit(packet, packet->cursor, bpf_ntohs(ip->payload_len));

	for (int word = 0; word < 4; word++) {
		key->word[KEY_SADDR + word] = bpf_ntohl(ip->saddr.s6_addr32[word]);
		key->word[KEY_DADDR + word] = bpf_ntohl(ip->daddr.s6_addr32[word]);
	}
	key->word[KEY_DSCP] = ip->priority << 2 | ip->flow_lbl[0] >> 6;
	key->word[KEY_TTL] = ip->hop_limit;
	key->word[KEY_NEXTHDR] = ip->nexthdr;
	key->word[KEY_L4PROTO] = ip->nexthdr;

	return is_skipped_extension(key->word[KEY_L4PROTO]) ? parse_extensions(frame, packet, key) :
							      FINE;
}

INLINE void key_set_ports(struct key *key, const struct ports *ports)
{
	key->word[KEY_SPORT] = bpf_ntohs(ports->source);
	key->word[KEY_DPORT] = bpf_ntohs(ports->dest);
}

INLINE int parse_tcp(frame_ctx *frame, struct packet *packet, struct key *key,
		     const struct program *program)
{
	const __u8 *tcp = cursor_peek(frame, packet, TCP_HEADER_BYTES);

	if (!tcp || !ip_payload_holds(packet, TCP_HEADER_BYTES))
		return REASON_SHORT_TRANSPORT;
	key_set_ports(key, (const struct ports *)tcp);
	key->word[KEY_L4_DETAIL] = program->tcp_class[tcp[TCP_FLAGS_BYTE]];
	return FINE;
}

INLINE int parse_udp(frame_ctx *frame, struct packet *packet, struct key *key)
{
	const struct ports *udp = cursor_peek(frame, packet, sizeof(*udp));

	if (!udp || !ip_payload_holds(packet, UDP_HEADER_BYTES))
		return REASON_SHORT_TRANSPORT;
	key_set_ports(key, udp);
	return FINE;
}

/* Each field is present if the packet holds its bytes. */
INLINE int parse_other_transport(frame_ctx *frame, struct packet *packet, struct key *key)
{
	const __u32 protocol = key->word[KEY_L4PROTO];

	/* Otherwise a sender could hide these fields from the rules in the next fragment. */
	if (packet->fragment == FRAGMENT_FIRST && !ip_payload_holds(packet, sizeof(struct ports)))
		return REASON_SHORT_TRANSPORT;

	if (protocol == IPPROTO_ICMP || protocol == IPPROTO_ICMPV6) {
		const __u8 *type = cursor_peek(frame, packet, sizeof(*type));

		if (type && packet->cursor < packet->length)
			key->word[KEY_L4_DETAIL] = *type;
	}
	for (int word = KEY_SPORT; word <= KEY_DPORT; word++) {
		const __be16 *port = cursor_take(frame, packet, sizeof(*port));

		if (port && packet->cursor <= packet->length)
			key->word[word] = bpf_ntohs(*port);
	}
	return FINE;
}

INLINE int parse_transport(frame_ctx *frame, struct packet *packet, struct key *key,
			   const struct program *program)
{
	packet->transport_offset = packet->cursor;
	switch (key->word[KEY_L4PROTO]) {
	case IPPROTO_TCP:
		return parse_tcp(frame, packet, key, program);
	case IPPROTO_UDP:
		return parse_udp(frame, packet, key);
	default:
		return parse_other_transport(frame, packet, key);
	}
}

INLINE void parse_start(struct packet *packet, struct key *key)
{
	packet->family = FAMILY_OTHER;
	packet->fragment = FRAGMENT_NONE;
	packet->transport_offset = 0;
	packet->tunnel = TUNNEL_NONE;

	for (int word = 0; word < 4; word++)
		key->word[KEY_SADDR + word] = key->word[KEY_DADDR + word] = 0;
	key->word[KEY_DSCP] = key->word[KEY_TTL] = key->word[KEY_NEXTHDR] = 0;
	key->word[KEY_L4PROTO] = key->word[KEY_L4_DETAIL] = ABSENT_BYTE;
	key->word[KEY_SPORT] = key->word[KEY_DPORT] = ABSENT_PORT;
}

/* Fills the words of @key that come from headers, and all of @packet but its length, which the
 * caller sets. The family is known even if the frame is malformed. */
INLINE int parse_frame(frame_ctx *frame, struct packet *packet, struct key *key,
		       const struct program *program, bool is_bare)
{
	int reason;

	parse_start(packet, key);
	reason = is_bare ? parse_no_link(frame, packet, key) : parse_link(frame, packet, key);
	if (reason != FINE)
		return reason;

	packet->network_offset = packet->cursor;
	if (key->word[KEY_ETHERTYPE] == ETH_P_IP)
		reason = parse_ipv4(frame, packet, key);
	else if (key->word[KEY_ETHERTYPE] == ETH_P_IPV6)
		reason = parse_ipv6(frame, packet, key);
	else
		return FINE;
	if (reason != FINE || packet->fragment == FRAGMENT_LATER)
		return reason;
	return parse_transport(frame, packet, key, program);
}
