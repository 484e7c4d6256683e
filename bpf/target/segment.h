/* The scratch space of "synproxy" (bpf/synproxy/): copies of the headers of one TCP segment. */
#pragma once

#include <linux/if_ether.h>
#include <linux/ip.h>
#include <linux/ipv6.h>

#define SEGMENT_TCP_WORDS 15
#define SEGMENT_CHUNK_WORDS 16

struct tcp_header {
	__be16 source, dest;
	__be32 sequence, ack;
	__u8 offset; /* the header's length in words, in the upper four bits */
	__u8 flags;
	__be16 window;
	__u16 checksum;
	__be16 urgent;
	__be32 options[10]; /* zero beyond the header */
};

/* Whether netfilter's half was there, when this CPU last looked. */
struct proxy_sighting {
	__u64 jiffies, rxq;
	__u32 priority, is_there;
};

struct segment {
	union {
		struct iphdr v4;
		struct ipv6hdr v6;
		__u32 words[10];
	} ip;
	union {
		struct tcp_header tcp;
		__u32 tcp_words[SEGMENT_TCP_WORDS];
	};
	__u32 chunk[SEGMENT_CHUNK_WORDS];
	__u8 ether[2][ETH_ALEN];
	__u32 is_ipv6;
	__u32 bytes; /* of the TCP header and its payload */
	__u32 cursor, end;
	__u64 sum;
	__u32 asked; /* the enum synproxy_flag of the SYN's options, and two of their values */
	__u32 wscale;
	__be32 tsval;
	__u32 cookie;
	struct proxy_sighting proxy[2]; /* for IPv4 and IPv6 */
};
