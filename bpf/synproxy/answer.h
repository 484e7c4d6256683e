/* Turns a SYN into the SYN-ACK that netfilter's proxy would send.
 *
 * The frame keeps its size, since libxdp's dispatcher may refuse to change that. The answer always
 * fits, because it has only options that the SYN had. What the SYN's payload, IP options or
 * extension headers took is left behind the packet, as Ethernet padding. */
#pragma once

#include "bpf/synproxy/segment.h"
#include "bpf/synproxy/services.h"

enum tcp_option_kind {
	OPTION_END,
	OPTION_NOP,
	OPTION_MSS,
	OPTION_WSCALE,
	OPTION_SACK_PERMITTED,
	OPTION_TIMESTAMP = 8,
};

/* The proxy keeps no state, so the low bits of its timestamp carry the client's options. The ACK
 * echoes them. */
enum timestamp_cookie {
	STAMP_NO_WSCALE = 0x0f, /* any other value of these bits is the client's scale */
	STAMP_SACK = 0x10,
	STAMP_ECN = 0x20,
	STAMP_BITS = 0x3f,
};

#define WSCALE_MAX 14
#define ANSWER_TTL 64
#define IPV4_DONT_FRAGMENT 0x4000

INLINE __be32 option_word(__u32 first, __u32 second, __u32 third, __u32 fourth)
{
	return bpf_htonl(first << 24 | second << 16 | third << 8 | fourth);
}

/* Reads the option at .cursor. Returns 1 if another may follow. Like netfilter, it keeps what it
 * found before a malformed one. */
GLOBAL int option_step(struct segment *segment)
{
	const __u8 *option;
	__u32 kind, length;
	__u64 at;

	if (!segment)
		return 0;
	at = segment->cursor;
	opaque(at);
	if (at >= sizeof(segment->tcp.options) || at >= segment->end)
		return 0;
	option = (const __u8 *)segment + offsetof(struct segment, tcp.options) + at;
	kind = option[0];
	length = kind == OPTION_NOP ? 1 : option[1];
	if (kind == OPTION_END || (kind != OPTION_NOP && length < 2) || at + length > segment->end)
		return 0;
	segment->cursor += length;
	if (kind == OPTION_MSS && length == 4) {
		segment->asked |= SYNPROXY_MSS;
	} else if (kind == OPTION_WSCALE && length == 3) {
		segment->asked |= SYNPROXY_WSCALE;
		segment->wscale = option[2] < WSCALE_MAX ? option[2] : WSCALE_MAX;
	} else if (kind == OPTION_SACK_PERMITTED && length == 2) {
		segment->asked |= SYNPROXY_SACK;
	} else if (kind == OPTION_TIMESTAMP && length == 10) {
		segment->asked |= SYNPROXY_TIMESTAMP;
		__builtin_memcpy(&segment->tsval, option + 2, sizeof(segment->tsval));
	}
	return 1;
}

/* Returns the enum synproxy_flag of each option that the SYN asks for. */
GLOBAL int options_read(struct segment *segment)
{
	const __u32 ecn = SEGMENT_ECE | SEGMENT_CWR;

	if (!segment)
		return 0;
	segment->asked = (segment->tcp.flags & ecn) == ecn ? SYNPROXY_ECN : 0;
	segment->cursor = 0;
	segment->end = segment_header_bytes(segment) - TCP_HEADER_BYTES;
	UNROLLED
	for (int i = 0; i < (int)sizeof(segment->tcp.options); i++) {
		int more = option_step(segment);

		opaque(more);
		if (!more)
			break;
	}
	return (int)segment->asked;
}

/* Writes the options in @agreed over those of the SYN. */
INLINE void options_write(struct segment *segment, struct synproxy_options own, __u32 agreed,
			  __u32 now_ms)
{
	const __u32 stamp = (now_ms & ~STAMP_BITS) |
			    (agreed & SYNPROXY_WSCALE ? segment->wscale : STAMP_NO_WSCALE) |
			    (agreed & SYNPROXY_SACK ? STAMP_SACK : 0) |
			    (agreed & SYNPROXY_ECN ? STAMP_ECN : 0);
	__be32 *word = segment->tcp.options;

	__builtin_memset(word, 0, sizeof(segment->tcp.options));
	if (agreed & SYNPROXY_MSS)
		*word++ = option_word(OPTION_MSS, 4, 0, own.mss);
	if (!(agreed & SYNPROXY_TIMESTAMP))
		return;
	word[0] = agreed & SYNPROXY_SACK ?
			  option_word(OPTION_SACK_PERMITTED, 2, OPTION_TIMESTAMP, 10) :
			  option_word(OPTION_NOP, OPTION_NOP, OPTION_TIMESTAMP, 10);
	word[1] = bpf_htonl(stamp);
	word[2] = segment->tsval;
	if (agreed & SYNPROXY_WSCALE)
		word[3] = option_word(OPTION_NOP, OPTION_WSCALE, 3, own.wscale);
}

/* Makes the copy of the TCP header that of the answer. Its window is 0, so that the client sends
 * nothing until the proxy has reached the listener. */
GLOBAL int tcp_header_answer(struct segment *segment, const struct statement_params *statement,
			     __u32 now_ms)
{
	struct tcp_header *tcp;
	__be16 port;
	__u32 agreed;

	if (!segment || !statement)
		return false;
	tcp = &segment->tcp;
	agreed = segment->asked & statement->synproxy.flags;
	if (!(agreed & SYNPROXY_TIMESTAMP))
		agreed &= SYNPROXY_MSS;
	options_write(segment, statement->synproxy, agreed, now_ms);
	port = tcp->source;
	tcp->source = tcp->dest;
	tcp->dest = port;
	tcp->ack = bpf_htonl(bpf_ntohl(tcp->sequence) + 1);
	tcp->sequence = bpf_htonl(segment->cookie);
	tcp->offset &= 0xf0;
	tcp->flags = SEGMENT_SYN | SEGMENT_ACK | (agreed & SYNPROXY_ECN ? SEGMENT_ECE : 0);
	tcp->window = tcp->checksum = tcp->urgent = 0;
	/* Swapping the addresses does not change their sum. */
	tcp->checksum = ~sum_fold(pseudo_header_sum(segment, segment_header_bytes(segment)) +
				  words_sum(segment->tcp_words, SEGMENT_TCP_WORDS));
	return true;
}

INLINE void words_swap(__u32 *one, __u32 *other, int count)
{
	UNROLLED
	for (int i = 0; i < count; i++) {
		const __u32 word = one[i];

		one[i] = other[i];
		other[i] = word;
	}
}

INLINE void ipv4_header_answer(frame_ctx *frame, struct segment *segment, __u32 offset)
{
	__u32 *word = segment->ip.words;

	word[0] = bpf_htonl(0x45000000 | (sizeof(struct iphdr) + segment_header_bytes(segment)));
	word[1] = bpf_htonl(IPV4_DONT_FRAGMENT);
	word[2] = bpf_htonl(ANSWER_TTL << 24 | IPPROTO_TCP << 16);
	words_swap(word + 3, word + 4, 1);
	word[2] |= bpf_htonl(bpf_ntohs((__u16)~sum_fold(words_sum(word, 5))));
	frame_write(frame, offset, word, sizeof(struct iphdr));
}

INLINE void ipv6_header_answer(frame_ctx *frame, struct segment *segment, __u32 offset)
{
	__u32 *word = segment->ip.words;

	word[0] = bpf_htonl(0x60000000);
	word[1] = bpf_htonl(segment_header_bytes(segment) << 16 | IPPROTO_TCP << 8 | ANSWER_TTL);
	words_swap(word + 2, word + 6, 4);
	frame_write(frame, offset, word, sizeof(struct ipv6hdr));
}

/* Writes the answer over the SYN, and leaves the VLAN tags. Returns false, with the frame
 * unchanged, if the answer would not end in the frame's first buffer. */
GLOBAL int answer_write(frame_ctx *frame, struct segment *segment, __u32 network_offset)
{
	__u32 start, size;
	__u8 *ether;

	if (!segment)
		return false;
	start = network_offset + (segment->is_ipv6 ? sizeof(struct ipv6hdr) : sizeof(struct iphdr));
	size = segment_header_bytes(segment);
	ether = frame_to_change(frame, 0, sizeof(segment->ether));
	if (!ether || !frame_to_change(frame, start + size - 1, 1))
		return false;
	__builtin_memcpy(ether, segment->ether[1], ETH_ALEN);
	__builtin_memcpy(ether + ETH_ALEN, segment->ether[0], ETH_ALEN);
	if (segment->is_ipv6)
		ipv6_header_answer(frame, segment, network_offset);
	else
		ipv4_header_answer(frame, segment, network_offset);
	frame_write(frame, start, segment->tcp_words, TCP_HEADER_BYTES);
	UNROLLED
	for (__u32 at = TCP_HEADER_BYTES; at < sizeof(segment->tcp); at += sizeof(__u32)) {
		opaque(size);
		if (at >= size)
			break;
		frame_write(frame, start + at, &segment->tcp_words[at / sizeof(__u32)],
			    sizeof(__u32));
	}
	return true;
}
