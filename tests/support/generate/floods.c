#include "tests/support/generate/mix.h"

/* One of @count hosts, each with its own address and distance. */
static void from_hosts(struct mix *mix, struct ip_packet *packet, uint32_t count)
{
	const uint32_t hash = (mix_between(mix, 1, count) + count) * 2654435761U;

	packet->from.address = mix_ipv4((11U << 24) + hash % (110U << 24));
	packet->from.port = mix_between(mix, 1024, 65535);
	packet->ttl = (hash & 256 ? 128 : 64) - 5 - hash % 18;
	packet->id = mix_u32(mix);
}

static void forged(struct mix *mix, struct ip_packet *packet, uint8_t protocol, uint16_t port)
{
	from_hosts(mix, packet, 1 << 24);
	packet->from.address = mix_anywhere(mix);
	packet->protocol = protocol;
	packet->to.port = port;
	packet->sequence = mix_u32(mix);
	packet->dont_fragment = protocol == IPPROTO_TCP;
}

static void reflected(struct mix *mix, struct ip_packet *packet, uint16_t port)
{
	from_hosts(mix, packet, 3000 + port);
	packet->protocol = IPPROTO_UDP;
	packet->from.port = port;
	packet->to.port = mix_between(mix, 1024, 65535);
}

static void ntp(struct mix *mix, struct ip_packet *packet)
{
	reflected(mix, packet, 123);
	MIX_PAYLOAD(mix, packet, "\xd7\0\3\x2a\0\6\0\x48", 440);
	mix->payload[1] = mix_between(mix, 0, 99);
}

static void dns(struct mix *mix, struct ip_packet *packet)
{
	reflected(mix, packet, 53);
	MIX_PAYLOAD(mix, packet, "", mix_between(mix, 900, 3900));
	memcpy(mix->payload + 2, "\x81\x80\0\1", 4);
	packet->fragment_size = packet->payload_size > 1472 ? 1480 : 0;
}

static void ssdp(struct mix *mix, struct ip_packet *packet)
{
	reflected(mix, packet, mix_between(mix, 0, 2) ? 1900 : mix_between(mix, 32768, 60999));
	MIX_PAYLOAD(mix, packet, "HTTP/1.1 200 OK\r\nCACHE-CONTROL", mix_between(mix, 240, 380));
}

static void memcached(struct mix *mix, struct ip_packet *packet)
{
	reflected(mix, packet, 11211);
	MIX_PAYLOAD(mix, packet, "", 1400);
}

static void syn(struct mix *mix, struct ip_packet *packet)
{
	forged(mix, packet, IPPROTO_TCP, 443);
	packet->tcp_flags = TH_SYN;
	packet->window = 512;
}

/* Linux's own SYN, forged by one host. */
static void syn_ttl(struct mix *mix, struct ip_packet *packet)
{
	forged(mix, packet, IPPROTO_TCP, 443);
	normal_syn(mix, &(struct client){ .clock = mix_u32(mix) }, packet);
	packet->ttl = mix_between(mix, 238, 246);
}

static void syn_mimic(struct mix *mix, struct ip_packet *packet)
{
	struct client client = mix_client(mix, false);

	client.end.port = mix_between(mix, 32768, 60999);
	normal_sender(mix, &client, packet);
	normal_syn(mix, &client, packet);
	packet->to.port = 443;
}

static void syn_ack(struct mix *mix, struct ip_packet *packet)
{
	from_hosts(mix, packet, 20000);
	normal_syn(mix, &(struct client){ .system = 1 }, packet);
	packet->tcp_flags = TH_SYN | TH_ACK;
	packet->ack = mix_u32(mix);
	packet->to.port = packet->from.port;
	packet->from.port = mix_between(mix, 0, 1) ? 80 : 443;
}

static void ack(struct mix *mix, struct ip_packet *packet)
{
	forged(mix, packet, IPPROTO_TCP, 443);
	packet->tcp_flags = TH_ACK;
	packet->ack = mix_u32(mix);
	packet->window = mix_between(mix, 1, 65535);
	MIX_PAYLOAD(mix, packet, "", 512);
}

static void flags(struct mix *mix, struct ip_packet *packet)
{
	static const uint8_t odd[] = { 0, TH_FIN | TH_PUSH | TH_URG, TH_SYN | TH_FIN };

	forged(mix, packet, IPPROTO_TCP, 80);
	packet->tcp_flags = odd[mix_between(mix, 0, 2)];
}

static void ping(struct mix *mix, struct ip_packet *packet)
{
	forged(mix, packet, IPPROTO_ICMP, 0);
	packet->icmp_type = 8;
	MIX_PAYLOAD(mix, packet, "", mix_between(mix, 600, 1400));
}

static void udp(struct mix *mix, struct ip_packet *packet)
{
	forged(mix, packet, IPPROTO_UDP, mix_between(mix, 1, 65535));
	MIX_PAYLOAD(mix, packet, "", mix_between(mix, 1, 1400));
}

static void quic(struct mix *mix, struct ip_packet *packet)
{
	forged(mix, packet, IPPROTO_UDP, 443);
	MIX_PAYLOAD(mix, packet, "\xff\xff\xff\xffTSource", mix_between(mix, 30, 1350));
}

static void queries(struct mix *mix, struct ip_packet *packet)
{
	forged(mix, packet, IPPROTO_UDP, 53);
	normal_query(mix, packet);
	memcpy(mix->payload + 2, "\1\x20", 2);
}

static void query_mimic(struct mix *mix, struct ip_packet *packet)
{
	struct client client = mix_client(mix, !mix_between(mix, 0, 6));

	normal_sender(mix, &client, packet);
	normal_query(mix, packet);
}

static void networks(struct mix *mix, struct ip_packet *packet)
{
	static const uint32_t prefixes[] = { 0xc6120400, 0xc6129000, 0xc6134c00 };

	syn_mimic(mix, packet);
	packet->from.address =
		mix_ipv4(prefixes[mix_between(mix, 0, 2)] + mix_between(mix, 0, 1023));
}

static void botnet(struct mix *mix, struct ip_packet *packet)
{
	from_hosts(mix, packet, 60);
	normal_query(mix, packet);
}

static void gre(struct mix *mix, struct ip_packet *packet)
{
	forged(mix, packet, IPPROTO_GRE, 0x0800);
	packet->from.port = 0;
	MIX_PAYLOAD(mix, packet, "", 540);
}

static void ipv6(struct mix *mix, struct ip_packet *packet)
{
	struct client client = mix_client(mix, true);

	client.end.address.s6_addr32[0] = htonl(0x20010db8);
	client.end.address.s6_addr16[2] = htons(0xbad);
	normal_sender(mix, &client, packet);
	normal_syn(mix, &client, packet);
	packet->to.port = 443;
}

const struct flood_kind flood_kinds[] = {
	{ "ntp", "reflected NTP monlist answers", ntp },
	{ "dns", "reflected DNS answers, mostly in fragments", dns },
	{ "ssdp", "reflected SSDP, a third of it from other ports", ssdp },
	{ "memcached", "reflected memcached", memcached },
	{ "syn", "bare SYNs to port 443", syn },
	{ "syn-ttl", "Linux's SYNs to port 443, with a high TTL", syn_ttl },
	{ "syn-ack", "SYN-ACKs reflected by web servers", syn_ack },
	{ "ack", "ACKs with 512 random bytes to port 443", ack, .needs_baseline = true },
	{ "flags", "impossible TCP flags to port 80", flags },
	{ "ping", "large pings", ping },
	{ "udp", "random UDP to random ports", udp },
	{ "quic", "a fixed payload of any size to UDP port 443", quic, .needs_baseline = true },
	{ "queries", "DNS queries with their own flags", queries, .needs_baseline = true },
	{ "networks", "ordinary SYNs from three /22 networks", networks },
	{ "botnet", "ordinary DNS queries from 60 hosts", botnet, .needs_baseline = true },
	{ "gre", "GRE", gre },
	{ "ipv6", "ordinary SYNs from one IPv6 /48", ipv6 },
	{ "syn-mimic", "ordinary SYNs from anywhere", syn_mimic, .mimics = true },
	{ "query-mimic", "ordinary DNS queries from anywhere", query_mimic, .needs_baseline = true,
	  .mimics = true },
	{ NULL },
};
