/* Copies a TCP segment's headers out of the frame, and checks them. */
#pragma once

#include "bpf/parse/parse.h"
#include "bpf/target/statements.h"

enum tcp_flag_bit {
	SEGMENT_FIN = 0x01,
	SEGMENT_SYN = 0x02,
	SEGMENT_RST = 0x04,
	SEGMENT_ACK = 0x10,
	SEGMENT_URG = 0x20,
	SEGMENT_ECE = 0x40,
	SEGMENT_CWR = 0x80,
};

/* A longer segment's checksum is not computed. */
#define SEGMENT_CHUNKS_MAX 26

enum segment_shape {
	SEGMENT_WHOLE,
	SEGMENT_UNREADABLE, /* the stack may be able to read it: a fragment, for one */
	SEGMENT_BAD,
};

INLINE __u32 segment_header_bytes(const struct segment *segment)
{
	return (segment->tcp.offset >> 4) * sizeof(__u32);
}

/* Adds up @count words as they lie in memory, which suits the Internet checksum (RFC 1071). */
INLINE __u64 words_sum(const __u32 *words, int count)
{
	__u64 sum = 0;

	UNROLLED
	for (int i = 0; i < count; i++)
		sum += words[i];
	return sum;
}

INLINE __u16 sum_fold(__u64 sum)
{
	sum = (sum & 0xffffffff) + (sum >> 32);
	sum = (sum & 0xffff) + (sum >> 16);
	sum = (sum & 0xffff) + (sum >> 16);
	return sum + (sum >> 16);
}

INLINE __u64 pseudo_header_sum(const struct segment *segment, __u32 tcp_bytes)
{
	const __u64 addresses = segment->is_ipv6 ? words_sum(segment->ip.words + 2, 8) :
						   words_sum(segment->ip.words + 3, 2);

	return addresses + bpf_htons(IPPROTO_TCP) + bpf_htons(tcp_bytes);
}

/* Fills machine->segment, whose .is_ipv6 is set, from a frame that parsed as TCP. Returns an enum
 * segment_shape. */
GLOBAL int segment_read(frame_ctx *frame, struct machine *machine)
{
	struct segment *segment;
	struct packet *packet;
	__u64 header_bytes;
	__u32 end;

	if (!machine)
		return SEGMENT_BAD;
	segment = &machine->segment;
	packet = &machine->packet;
	__builtin_memset(segment->tcp.options, 0, sizeof(segment->tcp.options));
	/* A frame that has a TCP header is long enough for both reads. */
	if (!frame_read(frame, packet->network_offset, &segment->ip, sizeof(segment->ip)) ||
	    !frame_read(frame, packet->transport_offset, &segment->tcp, TCP_HEADER_BYTES))
		return SEGMENT_BAD;
	end = packet->network_offset +
	      (segment->is_ipv6 ? sizeof(struct ipv6hdr) + bpf_ntohs(segment->ip.v6.payload_len) :
				  bpf_ntohs(segment->ip.v4.tot_len));
	segment->bytes = end - packet->transport_offset;
	if (packet->fragment != FRAGMENT_NONE || end < packet->transport_offset + TCP_HEADER_BYTES)
		return SEGMENT_UNREADABLE;
	header_bytes = segment_header_bytes(segment);
	if (end > packet->length || header_bytes > segment->bytes)
		return SEGMENT_BAD;
	opaque(header_bytes);
	if (header_bytes < TCP_HEADER_BYTES || header_bytes > sizeof(segment->tcp) ||
	    !frame_read(frame, packet->transport_offset, &segment->tcp, header_bytes))
		return SEGMENT_BAD;
	return SEGMENT_WHOLE;
}

/* Adds up to one chunk of the frame, from .cursor to .end, to .sum. Returns 1 if more remains. */
GLOBAL int segment_sum_step(frame_ctx *frame, struct segment *segment)
{
	__u64 size;

	if (!segment || segment->cursor >= segment->end)
		return 0;
	size = segment->end - segment->cursor - 1;
	opaque(size);
	if (size >= sizeof(segment->chunk))
		size = sizeof(segment->chunk) - 1;
	opaque(size);
	size = size % sizeof(segment->chunk) + 1;
	__builtin_memset(segment->chunk, 0, sizeof(segment->chunk));
	if (!frame_read(frame, segment->cursor, segment->chunk, size))
		return 0;
	segment->sum += words_sum(segment->chunk, SEGMENT_CHUNK_WORDS);
	segment->cursor += size;
	return segment->cursor < segment->end;
}

INLINE bool ipv4_checksum_holds(frame_ctx *frame, struct machine *machine)
{
	struct segment *segment = &machine->segment;

	segment->sum = words_sum(segment->ip.words, sizeof(struct iphdr) / sizeof(__u32));
	segment->cursor = machine->packet.network_offset + sizeof(struct iphdr);
	segment->end = machine->packet.transport_offset;
	segment_sum_step(frame, segment);
	return sum_fold(segment->sum) == 0xffff;
}

/* Verifies the checksums of a SEGMENT_WHOLE. Returns an enum segment_shape. */
GLOBAL int segment_verify(frame_ctx *frame, struct machine *machine)
{
	struct segment *segment;
	__u64 pseudo_header;
	bool is_plain;

	if (!machine)
		return SEGMENT_BAD;
	segment = &machine->segment;
	if (!segment->is_ipv6 && !ipv4_checksum_holds(frame, machine))
		return SEGMENT_BAD;
	pseudo_header = pseudo_header_sum(segment, segment->bytes);
	/* A sender on this machine, behind a veth or a tap, leaves the rest of the sum to a card
	 * that the frame never meets. */
	if (segment->tcp.checksum == sum_fold(pseudo_header))
		return SEGMENT_WHOLE;
	segment->sum = pseudo_header + words_sum(segment->tcp_words, SEGMENT_TCP_WORDS);
	segment->cursor = machine->packet.transport_offset + segment_header_bytes(segment);
	segment->end = machine->packet.transport_offset + segment->bytes;
	UNROLLED
	for (int chunk = 0; chunk < SEGMENT_CHUNKS_MAX; chunk++) {
		int more = segment_sum_step(frame, segment);

		opaque(more);
		if (!more)
			break;
	}
	if (segment->cursor < segment->end)
		return SEGMENT_UNREADABLE;
	if (sum_fold(segment->sum) == 0xffff)
		return SEGMENT_WHOLE;
	/* An IPv6 routing header can put another address in the pseudo-header. */
	is_plain = !segment->is_ipv6 || segment->ip.v6.nexthdr == IPPROTO_TCP;
	return is_plain ? SEGMENT_BAD : SEGMENT_UNREADABLE;
}

/* Leaves out 0/8, loopback, multicast and broadcast. Linux routes the rest of 240/4. */
INLINE bool ipv4_is_unicast(__be32 address)
{
	const __u32 first = bpf_ntohl(address) >> 24;

	return first && first != 127 && first >> 4 != 0xe && address != 0xffffffff;
}

/* Leaves out multicast, and ::/64 with the unspecified, loopback and IPv4-mapped addresses. */
INLINE bool ipv6_is_unicast(const __u32 *address)
{
	return bpf_ntohl(address[0]) >> 24 != 0xff && (address[0] | address[1]);
}

/* Whether the segment goes from one host to another, so that an answer reaches one host. */
GLOBAL int segment_is_unicast(frame_ctx *frame, struct segment *segment)
{
	const __u32 *from, *to;

	if (!segment || !frame_read(frame, 0, segment->ether, sizeof(segment->ether)) ||
	    (segment->ether[0][0] | segment->ether[1][0]) & 1)
		return false;
	if (!segment->is_ipv6)
		return ipv4_is_unicast(segment->ip.v4.saddr) &&
		       ipv4_is_unicast(segment->ip.v4.daddr) &&
		       segment->ip.v4.saddr != segment->ip.v4.daddr;
	from = segment->ip.words + 2;
	to = from + 4;
	return ipv6_is_unicast(from) && ipv6_is_unicast(to) &&
	       ((from[0] ^ to[0]) | (from[1] ^ to[1]) | (from[2] ^ to[2]) | (from[3] ^ to[3]));
}
