/* Builds TCP segments byte by byte, with right checksums. It shares nothing with the data path. */
#pragma once

#include "compiler/base/util.h"

#define TCP_SEGMENT_MAX 2200

struct tcp_segment {
	const char *from, *to; /* addresses of either family, as text */
	uint16_t from_port, to_port;
	uint32_t sequence, ack;
	uint8_t flags;
	uint16_t window, urgent;
	const char *options; /* in hexadecimal, with any spaces; zeros fill the last word */
	unsigned int payload_bytes;
	/* Of IPv4 options, or an IPv6 destination header: a multiple of 8. */
	unsigned int ip_extra_bytes;
	bool is_first_fragment; /* IPv6 needs .ip_extra_bytes of 8 for it */
};

/* Writes the IP packet, and returns its length. */
size_t tcp_segment_build(const struct tcp_segment *segment, uint8_t *packet);
