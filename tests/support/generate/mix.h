/* What the makers of normal packets and of floods share. */
#pragma once

#include <netinet/tcp.h>

#include "tests/support/generate/floods.h"

#define MIX_CLIENTS 1500
#define MIX_KINDS_MAX 8

struct client {
	struct endpoint end;
	uint8_t ttl, system;
	uint16_t window, id;
	uint32_t sequence, ack, clock;
	uint64_t connection_id;
};

struct mix {
	unsigned short random[3];
	unsigned int percent;
	struct in6_addr server, server6;
	struct client clients[MIX_CLIENTS];
	const struct flood_kind *kinds[MIX_KINDS_MAX];
	size_t n_kinds;
	uint8_t payload[4096];
	struct ip_packet fragmented; /* has fragments left to send, if its .fragment_size is set */
	uint8_t fragmented_payload[4096];
};

static inline uint32_t mix_u32(struct mix *mix)
{
	return jrand48(mix->random);
}

static inline uint32_t mix_between(struct mix *mix, uint32_t least, uint32_t most)
{
	return least + (uint32_t)(erand48(mix->random) * (most - least + 1.0));
}

struct in6_addr mix_ipv4(uint32_t address);
/* Any unicast IPv4 address. */
struct in6_addr mix_anywhere(struct mix *mix);
struct client mix_client(struct mix *mix, bool ipv6);
/* Gives @packet a payload of @size bytes: @head, and then random ones. */
void mix_payload(struct mix *mix, struct ip_packet *packet, const char *head, size_t head_size,
		 size_t size);
#define MIX_PAYLOAD(mix, packet, head, size) mix_payload(mix, packet, head, sizeof(head) - 1, size)

/* These make what an ordinary client sends. */
void normal_sender(const struct mix *mix, struct client *client, struct ip_packet *packet);
void normal_syn(struct mix *mix, const struct client *client, struct ip_packet *packet);
void normal_query(struct mix *mix, struct ip_packet *packet);
void normal_packet(struct mix *mix, struct ip_packet *packet);
