/* Finds what a transport header carries, for "@ih" and for tunnels. */
#pragma once

#include "bpf/parse/parse.h"

/* In the first 16 bits of a GRE header. Each of the first three adds four bytes to it. */
#define GRE_BIT_CHECKSUM 0x8000
#define GRE_BIT_KEY 0x2000
#define GRE_BIT_SEQUENCE 0x1000
#define GRE_BITS_ROUTING_OR_VERSION 0x4007

enum search_result {
	SEARCH_GOES_ON,
	SEARCH_FOUND, /* at packet.cursor, ending at packet.search_end at the latest */
	SEARCH_FAILED
};

/* Moves the cursor from the transport header to what Linux takes as its payload. */
GLOBAL int payload_hop(frame_ctx *frame, struct packet *packet, __u32 protocol)
{
	const __u8 *bytes;
	__u32 flags;

	if (!packet)
		return SEARCH_FAILED;
	if (protocol == IPPROTO_UDP || protocol == IPPROTO_IPIP) {
		packet->cursor += protocol == IPPROTO_UDP ? UDP_HEADER_BYTES : 0;
		return SEARCH_FOUND;
	}
	if (protocol == IPPROTO_TCP) {
		bytes = frame_at(frame, packet->cursor + TCP_DOFF_BYTE, 1, packet->spare);
		if (!bytes)
			return SEARCH_FAILED;
		packet->cursor += (*bytes >> 4) * 4;
		return SEARCH_FOUND;
	}
	bytes = protocol == IPPROTO_GRE ? cursor_take(frame, packet, 4) : NULL;
	if (!bytes)
		return SEARCH_FAILED;
	flags = bytes[0] << 8 | bytes[1];
	packet->cursor += 4 * (!!(flags & GRE_BIT_CHECKSUM) + !!(flags & GRE_BIT_KEY) +
			       !!(flags & GRE_BIT_SEQUENCE));
	return flags & GRE_BITS_ROUTING_OR_VERSION ? SEARCH_FAILED : SEARCH_FOUND;
}
