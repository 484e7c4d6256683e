#include "tests/support/frames/ip_packet.h"

#include <arpa/inet.h>
#include <linux/if_ether.h>

#include "tests/support/harness/harness.h"

#define SEGMENT_MAX 4096
#define QUOTED_MAX 128

bool address_parse(const char *text, struct in6_addr *address)
{
	*address = (struct in6_addr){ .s6_addr = { [10] = 0xff, 0xff } };
	return inet_pton(AF_INET, text, address->s6_addr + 12) == 1 ||
	       inet_pton(AF_INET6, text, address) == 1;
}

struct in6_addr address_of(const char *text)
{
	struct in6_addr address;

	CHECK(address_parse(text, &address));
	return address;
}

const char *address_print(const struct in6_addr *address, char text[INET6_ADDRSTRLEN])
{
	if (address_is_ipv6(address))
		return inet_ntop(AF_INET6, address, text, INET6_ADDRSTRLEN);
	return inet_ntop(AF_INET, address->s6_addr + 12, text, INET6_ADDRSTRLEN);
}

static void put(uint8_t *at, int size, uint32_t value)
{
	for (; size--; value >>= 8)
		at[size] = value;
}

static uint32_t get(const uint8_t *at, int size)
{
	uint32_t value = 0;

	while (size--)
		value = value << 8 | *at++;
	return value;
}

static uint32_t sum_of(const uint8_t *bytes, size_t size)
{
	uint32_t sum = 0;

	for (size_t i = 0; i < size; i++)
		sum += bytes[i] << (i % 2 ? 0 : 8);
	return sum;
}

static uint16_t checksum_of(uint32_t sum)
{
	sum = (sum & 0xffff) + (sum >> 16);
	return ~(sum + (sum >> 16));
}

static bool is_icmp(uint8_t protocol)
{
	return protocol == IPPROTO_ICMP || protocol == IPPROTO_ICMPV6;
}

static size_t build_segment(const struct ip_packet *packet, uint8_t *segment)
{
	const bool is_tcp = packet->protocol == IPPROTO_TCP;
	const size_t header = is_tcp ? 20 : 8, size = header + packet->payload_size;
	uint32_t sum = 0;

	CHECK(size <= SEGMENT_MAX);
	memset(segment, 0, size);
	if (packet->payload)
		memcpy(segment + header, packet->payload, packet->payload_size);
	if (is_icmp(packet->protocol))
		put(segment, 2, packet->icmp_type << 8 | packet->icmp_code);
	else
		put(segment, 4, (uint32_t)packet->from.port << 16 | packet->to.port);
	put(segment + 4, 4, packet->protocol == IPPROTO_UDP ? size << 16 : packet->sequence);
	if (is_tcp) {
		put(segment + 8, 4, packet->ack);
		put(segment + 12, 2, (5 + packet->tcp_option_words) << 12 | packet->tcp_flags);
		put(segment + 14, 2, packet->window ?: 64240);
	}
	/* The 0xffff of a mapped address adds nothing in ones' complement. */
	if (packet->protocol != IPPROTO_ICMP)
		sum = sum_of(packet->from.address.s6_addr, 16) +
		      sum_of(packet->to.address.s6_addr, 16) + packet->protocol + size;
	sum += sum_of(segment, size) + packet->bad_checksum;
	put(segment + (is_icmp(packet->protocol) ? 2 :
		       is_tcp			 ? 16 :
						   6),
	    2, checksum_of(sum) ?: 0xffff);
	return size;
}

static size_t build_ipv4(const struct ip_packet *packet, uint8_t *ip, size_t size, bool more)
{
	const size_t header = packet->has_options ? 24 : 20;

	put(ip, 4, (0x40 + header / 4) << 24 | (header + size));
	put(ip + 4, 2, packet->id);
	put(ip + 6, 2, packet->dont_fragment << 14 | more << 13 | packet->fragment_offset / 8);
	ip[8] = packet->ttl ?: 60;
	ip[9] = packet->protocol;
	memcpy(ip + 12, packet->from.address.s6_addr + 12, 4);
	memcpy(ip + 16, packet->to.address.s6_addr + 12, 4);
	put(ip + 10, 2, checksum_of(sum_of(ip, header)));
	return header;
}

static size_t build_ipv6(const struct ip_packet *packet, uint8_t *ip, size_t size, bool more)
{
	uint8_t *next_header = ip + 6, *at = ip + 40;

	ip[0] = 0x60;
	ip[7] = packet->ttl ?: 60;
	memcpy(ip + 8, &packet->from.address, 16);
	memcpy(ip + 24, &packet->to.address, 16);
	if (packet->has_options) {
		*next_header = IPPROTO_DSTOPTS;
		put(at + 2, 2, 0x0104);
		next_header = at;
		at += 8;
	}
	if (packet->fragment_size) {
		*next_header = IPPROTO_FRAGMENT;
		put(at + 2, 2, packet->fragment_offset | more);
		put(at + 4, 4, packet->id);
		next_header = at;
		at += 8;
	}
	*next_header = packet->protocol;
	put(ip + 4, 2, at - ip - 40 + size);
	return at - ip;
}

bool ip_packet_build(const struct ip_packet *packet, struct ether_frame *frame)
{
	static const uint8_t ether[] = { 2, 0, 0, 0, 0, 2, 2, 0, 0, 0, 0, 2 };
	const bool ipv6 = address_is_ipv6(&packet->to.address);
	const uint8_t first = packet->to.address.s6_addr[ipv6 ? 0 : 12];
	uint8_t segment[SEGMENT_MAX], *at = frame->bytes + ETH_HLEN;
	const size_t left = build_segment(packet, segment) - packet->fragment_offset;
	const size_t size = MIN(left, packet->fragment_size ?: left);

	memset(frame, 0, sizeof(*frame));
	memcpy(frame->bytes, ether, sizeof(ether));
	if (first == 0xff && !ipv6)
		memset(frame->bytes, 0xff, ETH_ALEN);
	else if (first >= (ipv6 ? 0xff : 224))
		put(frame->bytes, 3, ipv6 ? 0x333300 : 0x01005e);
	put(at - 2, 2, ipv6 ? ETH_P_IPV6 : ETH_P_IP);
	at += (ipv6 ? build_ipv6 : build_ipv4)(packet, at, size, size < left);
	CHECK(size <= (size_t)(frame->bytes + ETHER_FRAME_MAX - at));
	memcpy(at, segment + packet->fragment_offset, size);
	frame->length = MAX(at + size - frame->bytes, ETH_ZLEN);
	return size < left;
}

bool ip_packet_parse(const struct ether_frame *frame, struct ip_packet *packet)
{
	const uint8_t *ip = frame->bytes + ETH_HLEN, *segment;

	*packet = (struct ip_packet){ 0 };
	if (get(ip - 2, 2) == ETH_P_IP) {
		packet->from.address = packet->to.address = address_of("0.0.0.0");
		memcpy(packet->from.address.s6_addr + 12, ip + 12, 4);
		memcpy(packet->to.address.s6_addr + 12, ip + 16, 4);
		packet->protocol = ip[9];
		packet->id = get(ip + 4, 2);
		packet->fragment_offset = get(ip + 6, 2) << 3;
		packet->fragment_size = get(ip + 6, 2) & 0x3fff ? get(ip + 2, 2) : 0;
		segment = ip + (size_t)(ip[0] & 15) * 4;
	} else if (get(ip - 2, 2) == ETH_P_IPV6) {
		memcpy(&packet->from.address, ip + 8, 16);
		memcpy(&packet->to.address, ip + 24, 16);
		packet->protocol = ip[6];
		segment = ip + 40;
		if (ip[6] == IPPROTO_DSTOPTS || ip[6] == IPPROTO_HOPOPTS) {
			packet->protocol = segment[0];
			segment += 8;
		}
		if (packet->protocol == IPPROTO_FRAGMENT) {
			packet->protocol = segment[0];
			packet->id = get(segment + 6, 2);
			packet->fragment_offset = get(segment + 2, 2) & ~7;
			packet->fragment_size = get(ip + 4, 2);
			segment += 8;
		}
	} else {
		return false;
	}
	if (packet->fragment_offset)
		return true;
	packet->sequence = get(segment + 4, 4);
	if (is_icmp(packet->protocol)) {
		packet->icmp_type = segment[0];
		packet->icmp_code = segment[1];
		return true;
	}
	packet->from.port = get(segment, 2);
	packet->to.port = get(segment + 2, 2);
	if (packet->protocol == IPPROTO_TCP) {
		packet->ack = get(segment + 8, 4);
		packet->tcp_flags = segment[13];
	}
	return true;
}

struct ip_packet ip_packet_error(const struct ether_frame *frame, struct in6_addr router,
				 uint16_t mtu)
{
	const bool ipv6 = address_is_ipv6(&router);
	struct ip_packet cause;

	CHECK(ip_packet_parse(frame, &cause));
	return (struct ip_packet){
		.from.address = router,
		.to.address = cause.from.address,
		.protocol = ipv6 ? IPPROTO_ICMPV6 : IPPROTO_ICMP,
		.icmp_type = ipv6 ? 1 + !!mtu : 3,
		.icmp_code = ipv6 ? 4 * !mtu : 3 + !!mtu,
		.sequence = mtu,
		.payload = frame->bytes + ETH_HLEN,
		.payload_size = MIN(frame->length - ETH_HLEN, QUOTED_MAX),
	};
}
