/* IP packets with right checksums, which connection tracking and the stack accept. An IPv4 address
 * is held as a mapped IPv6 address. */
#pragma once

#include <netinet/in.h>

#include "compiler/base/util.h"

#define ETHER_FRAME_MAX 1514
#define IP_PACKET_ETHER "02:00:00:00:00:02" /* the source and the destination of every frame */

struct endpoint {
	struct in6_addr address;
	uint16_t port;
};

struct ip_packet {
	struct endpoint from, to;
	uint8_t protocol, ttl; /* a TTL of 0 stands for 60 */
	uint8_t tcp_flags, icmp_type, icmp_code;
	uint32_t sequence, ack;	  /* in ICMP, .sequence is the header's second word */
	uint16_t window;	  /* 0 stands for 64240 */
	uint8_t tcp_option_words; /* how much of the payload is TCP options */
	bool bad_checksum, dont_fragment;
	bool has_options; /* padding, as IPv4 options or IPv6 destination options */
	const void *payload;
	size_t payload_size;
	/* Unless .fragment_size is 0, only that part of the transport header and payload is sent.
	 */
	uint16_t id, fragment_offset, fragment_size;
};

struct ether_frame {
	size_t length;
	uint8_t bytes[ETHER_FRAME_MAX];
};

static inline bool address_is_ipv6(const struct in6_addr *address)
{
	return !IN6_IS_ADDR_V4MAPPED(address);
}

bool address_parse(const char *text, struct in6_addr *address);
/* Fails the test if @text is no address. */
struct in6_addr address_of(const char *text);
const char *address_print(const struct in6_addr *address, char text[INET6_ADDRSTRLEN]);

/* Pads the frame as a card would. Returns whether fragments remain after this one. */
bool ip_packet_build(const struct ip_packet *packet, struct ether_frame *frame);
/* Reads the headers back, but no payload. For a fragment, .fragment_size is not 0. */
bool ip_packet_parse(const struct ether_frame *frame, struct ip_packet *packet);
/* An ICMP error from @router about @frame, which must outlive it. An @mtu of 0 makes it "port
 * unreachable". */
struct ip_packet ip_packet_error(const struct ether_frame *frame, struct in6_addr router,
				 uint16_t mtu);
