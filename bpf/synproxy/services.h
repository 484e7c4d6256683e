/* What "synproxy" needs of the kernel:
 *
 *   cookie_make()    sets the .cookie of a SYN, and returns true on success
 *   cookie_holds()   whether an ACK returns a cookie that was made lately
 *   proxy_is_ready() whether netfilter's half is there to take such an ACK
 *   socket_exists()  whether the host has a connection for the segment
 *
 * An object that has them defines SYNPROXY_IN_KERNEL and includes kernel.h. In a classifier and on
 * the host the cookie is a hash with no secret and no clock, so that a packet gets the same verdict
 * every time. */
#pragma once

#include <bpf/bpf_endian.h>

#include "bpf/target/statements.h"

INLINE __u32 given_cookie(const struct segment *segment, __u32 client_sequence)
{
	const __u32 *address = segment->ip.words;
	__u32 hash = segment->tcp_words[0];

	if (segment->is_ipv6) {
		UNROLLED
		for (int word = 2; word < 10; word++)
			hash = (hash ^ hash >> 15 ^ address[word]) * 0x9e3779b1;
	} else {
		hash = ((hash ^ address[3]) * 0x9e3779b1 ^ address[4]) * 0x9e3779b1;
	}
	return hash + client_sequence;
}

INLINE bool given_cookie_make(struct segment *segment)
{
	segment->cookie = given_cookie(segment, bpf_ntohl(segment->tcp.sequence));
	return true;
}

INLINE bool given_cookie_holds(const struct segment *segment)
{
	return bpf_ntohl(segment->tcp.ack) - 1 ==
	       given_cookie(segment, bpf_ntohl(segment->tcp.sequence) - 1);
}

INLINE bool is_classifier(void)
{
#ifdef __bpf__
	const struct statement_clock *clock = clock_of(NULL);

	return clock && clock->gives_conntrack;
#else
	return true;
#endif
}

#ifdef SYNPROXY_IN_KERNEL
GLOBAL int cookie_make(struct segment *segment);
GLOBAL int cookie_holds(struct segment *segment);
GLOBAL int proxy_is_ready(frame_ctx *frame, struct segment *segment, __u32 is_copied);
GLOBAL int socket_exists(frame_ctx *frame, struct segment *segment);
#else
#define cookie_make given_cookie_make
#define cookie_holds given_cookie_holds
#define proxy_is_ready(frame, segment, is_copied) is_classifier()
#define socket_exists(frame, segment) false
#endif
