/* Seeded traffic of a server for the web, QUIC and DNS, with a flood mixed in. Each seed has its
 * own clients, and the attackers of a kind of flood are the same for every seed. */
#pragma once

#include "tests/support/frames/ip_packet.h"

#define FLOOD_SERVER "192.0.2.100"
#define FLOOD_SERVER6 "2001:db8::100"

struct mix;

struct flood_kind {
	const char *name, *summary;
	void (*make)(struct mix *mix, struct ip_packet *packet);
	bool needs_baseline; /* its packets would be ordinary on some other server */
	bool mimics;	     /* nothing in a packet tells it from the normal traffic */
};

/* Ends with a nameless row. */
extern const struct flood_kind flood_kinds[];

/* @kinds is names joined by commas, or "none". The flood is @percent of the packets. @server may be
 * NULL. Returns NULL for an unknown name. The caller frees the result. */
struct mix *mix_new(const char *kinds, unsigned int percent, uint64_t seed, const char *server);
/* Returns whether the frame is part of the flood. */
bool mix_next(struct mix *mix, struct ether_frame *frame);
/* Writes a pcap, in which the normal traffic has 10,000 packets a second. */
bool mix_write(struct mix *mix, size_t n_packets, const char *path);
