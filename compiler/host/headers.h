/* A frame's header fields, as the data path's own parser reads them. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "bpf/target/state.h"

/* Numbers are in host order. A field that the frame lacks is ABSENT_BYTE or ABSENT_PORT. */
struct headers {
	enum family family;
	enum fragment fragment;
	bool malformed; /* no rule sees it. The fields before the fault are set */
	bool has_addresses;
	uint32_t ethertype;	     /* behind the VLAN tags */
	uint32_t saddr[4], daddr[4]; /* most significant word first; IPv4 uses the first */
	uint32_t length;	     /* "meta length", which is what a counter adds */
	uint32_t ttl, dscp;	     /* 0 without addresses */
	uint32_t l4proto;
	uint32_t sport, dport; /* of TCP, UDP, UDP-Lite, SCTP and DCCP */
	uint32_t tcp_flags;
	uint32_t icmp_type, icmp_code; /* of ICMP and ICMPv6 */
	/* Offsets in the frame, or 0 if it has no such part. */
	uint32_t network, transport;
	uint32_t payload;	/* behind a TCP, UDP or ICMP header */
	uint32_t payload_bytes; /* that were captured, without padding */
};

/* Reads an Ethernet frame of @length bytes, of which @bytes holds the first @captured. A header
 * that the capture cut off is absent, and does not make the frame malformed. */
struct headers headers_decode(const void *bytes, size_t captured, size_t length);
