#include "tests/support/generate/mix.h"

#include <math.h>
#include <pcap/pcap.h>

#define NORMAL_PER_SECOND 10000

struct in6_addr mix_ipv4(uint32_t address)
{
	return (struct in6_addr){ .s6_addr32 = { 0, 0, htonl(0xffff), htonl(address) } };
}

struct in6_addr mix_anywhere(struct mix *mix)
{
	const uint32_t address = mix_between(mix, 1 << 24, (223U << 24) - 1);

	return mix_ipv4(address >> 24 == 127 ? address + (96U << 24) : address);
}

struct client mix_client(struct mix *mix, bool ipv6)
{
	struct client client = { .end.address = mix_anywhere(mix) };

	client.system = mix_between(mix, 0, 2);
	client.end.port = mix_between(mix, client.system ? 49152 : 32768, 60999);
	if (!mix_between(mix, 0, 9)) /* behind a NAT */
		client.end.port = mix_between(mix, 1024, 65535);
	client.ttl = (client.system == 1 ? 128 : 64) - mix_between(mix, 5, 22);
	client.window = mix_between(mix, 0, 1) ? mix_between(mix, 250, 4100) : 501U + client.system;
	client.id = mix_u32(mix);
	client.sequence = mix_u32(mix);
	client.ack = mix_u32(mix);
	client.clock = mix_u32(mix);
	client.connection_id = (uint64_t)client.clock << 32 | mix_u32(mix);
	for (int i = 0; ipv6 && i < 4; i++)
		client.end.address.s6_addr32[i] =
			htonl(i ? mix_u32(mix) : mix_between(mix, 0x24000000, 0x2a0fffff));
	return client;
}

void mix_payload(struct mix *mix, struct ip_packet *packet, const char *head, size_t head_size,
		 size_t size)
{
	/* No rule reads further, and random bytes take most of the time. */
	for (size_t i = 0; i < 96; i += sizeof(uint32_t))
		memcpy(mix->payload + i, &(uint32_t){ mix_u32(mix) }, sizeof(uint32_t));
	memcpy(mix->payload, head, head_size);
	packet->payload = mix->payload;
	packet->payload_size = size;
}

void normal_sender(const struct mix *mix, struct client *client, struct ip_packet *packet)
{
	packet->from = client->end;
	packet->to.address = address_is_ipv6(&client->end.address) ? mix->server6 : mix->server;
	packet->ttl = client->ttl;
	packet->id = client->system == 2 ? 0 : client->id++;
	packet->dont_fragment = true;
}

/* The SYNs of Linux, Windows and macOS. */
void normal_syn(struct mix *mix, const struct client *client, struct ip_packet *packet)
{
	if (client->system == 0)
		MIX_PAYLOAD(mix, packet, "\2\4\5\xb4\4\2\10\n....\0\0\0\0\1\3\3\7", 20);
	else if (client->system == 1)
		MIX_PAYLOAD(mix, packet, "\2\4\5\xb4\1\3\3\10\1\1\4\2", 12);
	else
		MIX_PAYLOAD(mix, packet, "\2\4\5\xb4\1\3\3\6\1\1\10\n....\0\0\0\0\4\2\0\0", 24);
	if (client->system != 1)
		memcpy(mix->payload + (client->system ? 12 : 8), &client->clock, 4);
	packet->protocol = IPPROTO_TCP;
	packet->tcp_flags = TH_SYN;
	packet->tcp_option_words = packet->payload_size / 4;
	packet->window = client->system == 2 ? 65535 : 64240;
	packet->sequence = mix_u32(mix);
}

static void normal_segment(struct mix *mix, struct client *client, struct ip_packet *packet)
{
	const uint32_t choice = mix_between(mix, 0, 99);
	const size_t options = client->system == 1 ? 0 : 12;
	const size_t data = choice < 60 ? 0 : choice < 85 ? mix_between(mix, 24, 900) : 1420;

	MIX_PAYLOAD(mix, packet, "\1\1\10\n", options + data);
	if (data && data < 1420)
		memcpy(mix->payload + options, "\x17\3\3", 3);
	else if (!options)
		mix->payload[0] = mix_u32(mix);
	packet->protocol = IPPROTO_TCP;
	packet->tcp_option_words = options / 4;
	packet->tcp_flags = choice < 1		? TH_RST :
			    choice < 5		? TH_FIN | TH_ACK :
			    data && data < 1420 ? TH_PUSH | TH_ACK :
						  TH_ACK;
	packet->window = client->window;
	packet->sequence = client->sequence;
	packet->ack = client->ack += mix_between(mix, 0, 2) * 1448;
	client->sequence += data;
}

void normal_query(struct mix *mix, struct ip_packet *packet)
{
	static const char rest[] = "\7example\3com\0\0\1\0\1";
	const size_t label = mix_between(mix, 2, 14);

	MIX_PAYLOAD(mix, packet, "", 13 + label + sizeof(rest) - 1);
	memcpy(mix->payload + 2,
	       mix_between(mix, 0, 3) ? "\0\0\0\1\0\0\0\0\0\0" : "\1\0\0\1\0\0\0\0\0\0", 10);
	mix->payload[12] = label;
	for (size_t i = 0; i < label; i++)
		mix->payload[13 + i] = mix_between(mix, 'a', 'z');
	memcpy(mix->payload + 13 + label, rest, sizeof(rest) - 1);
	packet->protocol = IPPROTO_UDP;
	packet->from.port = mix_between(mix, 1024, 65535);
	packet->to.port = 53;
	packet->dont_fragment = mix_between(mix, 0, 1);
}

static void normal_quic(struct mix *mix, const struct client *client, struct ip_packet *packet)
{
	const uint32_t choice = mix_between(mix, 0, 9);

	MIX_PAYLOAD(mix, packet, "\xc3\0\0\0\1\10",
		    choice < 3 ? mix_between(mix, 1200, 1350) : mix_between(mix, 30, 120));
	if (choice) {
		mix->payload[0] = mix_between(mix, 0x40, 0x7f);
		memcpy(mix->payload + 1, &client->connection_id, sizeof(client->connection_id));
	}
	packet->protocol = IPPROTO_UDP;
	packet->to.port = 443;
}

/* The answers to the server's own DNS and NTP requests. */
static void normal_answer(struct mix *mix, struct ip_packet *packet, bool is_time)
{
	MIX_PAYLOAD(mix, packet, "", is_time ? 48 : mix_between(mix, 45, 320));
	memcpy(mix->payload + (is_time ? 0 : 2), is_time ? "\x24\2\6\xe8" : "\x81\x80\0\1", 4);
	packet->protocol = IPPROTO_UDP;
	packet->from = (struct endpoint){ mix_ipv4(0xc6336435 + is_time), is_time ? 123 : 53 };
	packet->to = (struct endpoint){ mix->server, mix_between(mix, 32768, 60999) };
	packet->ttl = 58;
	packet->dont_fragment = is_time;
}

void normal_packet(struct mix *mix, struct ip_packet *packet)
{
	/* A few clients send much of the traffic. */
	const size_t index = (size_t)(pow(erand48(mix->random), 2) * MIX_CLIENTS);
	const uint32_t choice = mix_between(mix, 0, 99);
	struct client *client = &mix->clients[index];

	normal_sender(mix, client, packet);
	packet->to.port = index % 50 == 9 ? 22 : index % 8 == 5 ? 80 : 443;
	if (choice < 5) {
		client->end.port = mix_between(mix, 32768, 60999);
		packet->from = client->end;
		normal_syn(mix, client, packet);
	} else if (choice < 13) {
		normal_query(mix, packet);
	} else if (choice < 18) {
		normal_answer(mix, packet, choice < 15);
	} else if (choice < 20) {
		packet->protocol =
			address_is_ipv6(&client->end.address) ? IPPROTO_ICMPV6 : IPPROTO_ICMP;
		packet->icmp_type = packet->protocol == IPPROTO_ICMP ? 8 : 128;
		packet->sequence = mix_u32(mix);
		MIX_PAYLOAD(mix, packet, "", client->system == 1 ? 32 : 56);
	} else if (index % 5 == 2) {
		normal_quic(mix, client, packet);
	} else {
		normal_segment(mix, client, packet);
	}
}

static bool mix_choose(struct mix *mix, const char *name, size_t length)
{
	for (const struct flood_kind *kind = flood_kinds; kind->name; kind++)
		if (strlen(kind->name) == length && !strncmp(kind->name, name, length) &&
		    mix->n_kinds < MIX_KINDS_MAX)
			return (mix->kinds[mix->n_kinds++] = kind);
	return false;
}

struct mix *mix_new(const char *kinds, unsigned int percent, uint64_t seed, const char *server)
{
	AUTO_FREE struct mix *mix = calloc(1, sizeof(*mix));

	if (!mix || !address_parse(server ?: FLOOD_SERVER, &mix->server))
		return NULL;
	while (*kinds && strcmp(kinds, "none") != 0) {
		const size_t length = strcspn(kinds, ",");

		if (!mix_choose(mix, kinds, length))
			return NULL;
		kinds += length + !!kinds[length];
	}
	seed = (seed + 1) * 0x9e3779b97f4a7c15 >> 16;
	memcpy(mix->random, &seed, sizeof(mix->random));
	mix->percent = mix->n_kinds ? percent : 0;
	mix->server6 = address_of(FLOOD_SERVER6);
	for (size_t i = 0; i < MIX_CLIENTS; i++)
		mix->clients[i] = mix_client(mix, i % 7 == 3);
	return TAKE_PTR(mix);
}

bool mix_next(struct mix *mix, struct ether_frame *frame)
{
	const bool is_flood = mix_between(mix, 0, 99) < mix->percent;
	struct ip_packet packet = { .to.address = mix->server };

	if (!is_flood)
		normal_packet(mix, &packet);
	else if (mix->fragmented.fragment_size)
		packet = mix->fragmented;
	else
		mix->kinds[mix_between(mix, 0, mix->n_kinds - 1)]->make(mix, &packet);
	if (ip_packet_build(&packet, frame)) {
		memmove(mix->fragmented_payload, packet.payload, packet.payload_size);
		mix->fragmented = packet;
		mix->fragmented.payload = mix->fragmented_payload;
		mix->fragmented.fragment_offset += packet.fragment_size;
	} else if (is_flood) {
		mix->fragmented.fragment_size = 0;
	}
	return is_flood;
}

bool mix_write(struct mix *mix, size_t n_packets, const char *path)
{
	pcap_t *link = pcap_open_dead(DLT_EN10MB, ETHER_FRAME_MAX);
	pcap_dumper_t *file = link ? pcap_dump_open(link, path) : NULL;
	const double gap_us = 1e6 / NORMAL_PER_SECOND * MAX(100 - (int)mix->percent, 1) / 100;
	bool written;

	for (size_t i = 0; file && i < n_packets; i++) {
		const uint64_t us = (uint64_t)((double)i * gap_us);
		struct pcap_pkthdr header = { .ts = { 1700000000 + (time_t)(us / 1000000),
						      (suseconds_t)(us % 1000000) } };
		struct ether_frame frame;

		mix_next(mix, &frame);
		header.caplen = header.len = frame.length;
		pcap_dump((u_char *)file, &header, frame.bytes);
	}
	written = file && !pcap_dump_flush(file);
	if (file)
		pcap_dump_close(file);
	if (link)
		pcap_close(link);
	return written;
}
