/* The oracle for FlowSpec: random routes in BGP wire format, and their meaning by RFC 8955 and
 * 8956. */
#pragma once

#include "compiler/base/text.h"

#define WIRE_TYPES 14

struct wire_route {
	bool ipv6;
	struct wire_component {
		uint8_t bytes[32]; /* those after the type */
		size_t size;	   /* 0 if the route lacks it */
	} components[WIRE_TYPES];
	bool discards, goes_on, redirects;
	int mark;   /* or -1 */
	int tokens; /* what is left of a limit of packets, or -1 */
};

struct wire_packet {
	bool ipv6, has_fragment_header, dont_fragment, more_fragments;
	uint8_t address[2][16]; /* destination, source */
	unsigned int protocol, sport, dport, icmp_type, icmp_code, tcp_flags;
	unsigned int length, dscp, offset, label;
};

#define WIRE_DSCPS 4
#define WIRE_FRAME_MAX 400

struct wire_route wire_route_random(void);
/* As BIRD shows it on its socket. */
void wire_route_show(struct text *out, const struct wire_route *route);
/* For qsort(). */
int wire_route_compare(const void *left, const void *right);

struct wire_packet wire_packet_random(void);
size_t wire_packet_build(const struct wire_packet *packet, uint8_t frame[WIRE_FRAME_MAX]);

/* Returns the DSCP with which @packet leaves the sorted @routes, or -1 if it is dropped. */
int wire_routes_apply(struct wire_route *routes, size_t count, const struct wire_packet *packet);
