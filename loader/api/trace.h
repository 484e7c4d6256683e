/* Reads ClassBench traces, and builds a frame from the packet header on each line.
 *
 *   SOURCE DESTINATION SPORT DPORT PROTOCOL [ignored columns]
 *
 * An address is a 32-bit number or in the usual IPv4 or IPv6 notation. A line of eleven or more
 * columns gives each IPv6 address as four 32-bit numbers. */
#pragma once

#include "compiler/base/diag.h"

#define TRACE_FRAME_MAX 128

struct trace {
	const char *at, *end;
	struct place place;
};

struct trace_address {
	int family;
	uint32_t word[4]; /* in network order */
};

struct trace_header {
	struct trace_address source, destination;
	uint32_t sport, dport, protocol;
	uint8_t dscp, tcp_flags;
};

/* Returns the frame's length. packet_build() is not used, since it takes some 75 times as long
 * as reading and classifying a line. */
int trace_frame_build(uint8_t frame[TRACE_FRAME_MAX], const struct trace_header *header);

void trace_start(struct trace *trace, const char *name, const char *text, size_t size);

/* Returns the length of the next frame, 0 at the end, or a negative errno. */
int trace_next(struct trace *trace, uint8_t frame[TRACE_FRAME_MAX], struct diag *diag);
