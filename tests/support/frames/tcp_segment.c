#include "tests/support/frames/tcp_segment.h"

#include <arpa/inet.h>
#include <stdlib.h>
#include <string.h>

static void put(uint8_t *at, uint32_t value, int n_bytes)
{
	for (; n_bytes--; value >>= 8)
		at[n_bytes] = value;
}

static uint32_t sum_bytes(uint32_t sum, const uint8_t *bytes, size_t size)
{
	for (size_t i = 0; i < size; i++)
		sum += i % 2 ? bytes[i] : bytes[i] << 8;
	return sum;
}

static uint16_t checksum_of(uint32_t sum)
{
	while (sum >> 16)
		sum = (sum >> 16) + (sum & 0xffff);
	return ~sum;
}

/* Returns the length of the header and its payload. */
static size_t tcp_write(const struct tcp_segment *segment, uint8_t *tcp)
{
	size_t size = 20;

	put(tcp, segment->from_port, 2);
	put(tcp + 2, segment->to_port, 2);
	put(tcp + 4, segment->sequence, 4);
	put(tcp + 8, segment->ack, 4);
	tcp[13] = segment->flags;
	put(tcp + 14, segment->window, 2);
	put(tcp + 18, segment->urgent, 2);
	for (const char *digit = segment->options ?: ""; *digit; digit++) {
		if (*digit == ' ')
			continue;
		tcp[size++] = strtoul((char[]){ digit[0], digit[1], 0 }, NULL, 16);
		digit++;
	}
	size = (size + 3) / 4 * 4;
	tcp[12] = size / 4 << 4;
	for (unsigned int i = 0; i < segment->payload_bytes; i++)
		tcp[size++] = 0x80 + 7 * i;
	return size;
}

size_t tcp_segment_build(const struct tcp_segment *segment, uint8_t *packet)
{
	const bool is_ipv6 = strchr(segment->from, ':');
	const size_t address_bytes = is_ipv6 ? 16 : 4, fixed = is_ipv6 ? 40 : 20;
	const size_t headers = fixed + segment->ip_extra_bytes;
	uint8_t *addresses = packet + fixed - 2 * address_bytes, *tcp = packet + headers;
	size_t size;

	memset(packet, 0, headers + 60);
	size = tcp_write(segment, tcp);
	inet_pton(is_ipv6 ? AF_INET6 : AF_INET, segment->from, addresses);
	inet_pton(is_ipv6 ? AF_INET6 : AF_INET, segment->to, addresses + address_bytes);
	put(tcp + 16,
	    checksum_of(sum_bytes(sum_bytes(IPPROTO_TCP + size, addresses, 2 * address_bytes), tcp,
				  size)),
	    2);
	if (is_ipv6) {
		packet[0] = 0x60;
		put(packet + 4, segment->ip_extra_bytes + size, 2);
		packet[6] = IPPROTO_TCP;
		packet[7] = 64;
		if (segment->ip_extra_bytes) {
			packet[6] = segment->is_first_fragment ? IPPROTO_FRAGMENT : IPPROTO_DSTOPTS;
			packet[40] = IPPROTO_TCP;
			packet[41] = segment->ip_extra_bytes / 8 - 1;
			packet[43] = segment->is_first_fragment;
		}
	} else {
		packet[0] = 0x40 | headers / 4;
		put(packet + 2, headers + size, 2);
		packet[6] = segment->is_first_fragment ? 0x20 : 0x40;
		packet[8] = 64;
		packet[9] = IPPROTO_TCP;
		memset(packet + fixed, 1, segment->ip_extra_bytes);
		put(packet + 10, checksum_of(sum_bytes(0, packet, headers)), 2);
	}
	return headers + size;
}
