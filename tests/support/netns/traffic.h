/* What crosses a testbed: conversations between real sockets, and forged packets. */
#pragma once

#include "tests/support/netns/testbed.h"

#define FTP_PORT 21

enum conversation_kind {
	TALK_TCP,
	TALK_UDP,
	TALK_FRAGMENTS, /* a small question over UDP, and an answer in fragments */
	TALK_PING,
	TALK_PATH_MTU, /* TCP that gets through only after an ICMP error */
	TALK_ACTIVE_FTP,
	TALK_PASSIVE_FTP,
	TALK_KINDS
};

enum ending {
	END_RESET,
	END_CLIENT_CLOSES,
	END_SERVER_CLOSES,
	END_NEVER,
	ENDINGS
};

struct conversation {
	enum conversation_kind kind;
	enum node caller;
	struct endpoint from, to; /* a source port of 0 lets the kernel choose */
	enum ending ending;
};

extern const char *const conversation_names[TALK_KINDS];

/* Returns whether all the answers came. */
bool conversation_run(struct testbed *bed, const struct conversation *conversation);

/* DHCP of both families, in both roles, and IPv6's neighbour discovery. */
void traffic_send_link_setup(struct testbed *bed);
/* Sends @packet with random flags, and sometimes in fragments, damaged or as another protocol. */
void traffic_send_stray(struct testbed *bed, enum node side, struct ip_packet packet);
/* Forges a packet of a recent connection, or an ICMP error about one. */
void traffic_disturb(struct testbed *bed);

enum flood_kind {
	FLOOD_SYN,
	FLOOD_ACK,
	FLOOD_UDP,
	FLOOD_REFLECTION,
	FLOOD_KINDS
};

extern const char *const flood_names[FLOOD_KINDS];

/* One packet from a random public source. */
struct ip_packet traffic_flood_packet(struct testbed *bed, enum flood_kind kind,
				      struct endpoint to);
