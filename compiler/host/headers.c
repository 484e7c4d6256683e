#include "compiler/host/headers.h"

#include "bpf/parse/load.h"
#include "compiler/base/util.h"

#define ICMP_HEADER_BYTES 8

static bool has_ports(uint32_t l4proto)
{
	return l4proto == IPPROTO_TCP || l4proto == IPPROTO_UDP || l4proto == IPPROTO_UDPLITE ||
	       l4proto == IPPROTO_SCTP || l4proto == IPPROTO_DCCP;
}

/* The caller has seen that the transport header's first two bytes, or all 20 of TCP, are there. */
static void transport_decode(struct headers *headers, const struct key *key, const uint8_t *bytes,
			     uint32_t end)
{
	const uint8_t *header = bytes + headers->transport;
	uint32_t size = 0;

	if (has_ports(headers->l4proto)) {
		headers->sport = key->word[KEY_SPORT];
		headers->dport = key->word[KEY_DPORT];
	}
	if (headers->l4proto == IPPROTO_TCP) {
		headers->tcp_flags = header[TCP_FLAGS_BYTE];
		size = MAX((header[TCP_DOFF_BYTE] >> 4) * 4, TCP_HEADER_BYTES);
	} else if (headers->l4proto == IPPROTO_UDP) {
		size = UDP_HEADER_BYTES;
	} else if (headers->l4proto == IPPROTO_ICMP || headers->l4proto == IPPROTO_ICMPV6) {
		headers->icmp_type = header[0];
		headers->icmp_code = header[1];
		size = ICMP_HEADER_BYTES;
	}
	if (!size)
		return;
	headers->payload = headers->transport + size;
	headers->payload_bytes = end > headers->payload ? end - headers->payload : 0;
}

/* Whether the parser stopped only because the rest of the frame was not captured. */
static bool was_cut_off(int reason, const struct packet *packet, const frame_ctx *frame)
{
	if (frame->length == packet->length || reason == REASON_BAD_IP ||
	    reason == REASON_TOO_MANY_TAGS)
		return false;
	return reason != REASON_SHORT_TRANSPORT || frame->length < packet->ip_end;
}

struct headers headers_decode(const void *bytes, size_t captured, size_t length)
{
	static const struct program no_tcp_classes;
	frame_ctx frame = { .bytes = (void *)bytes, .length = MIN(captured, INT32_MAX) };
	struct packet packet = { .length = MIN(MAX(length, captured), INT32_MAX) };
	struct key key = { 0 };
	const int reason = parse_frame(&frame, &packet, &key, &no_tcp_classes, false);
	struct headers headers = {
		.family = packet.family,
		.fragment = packet.fragment,
		.malformed = reason != FINE && !was_cut_off(reason, &packet, &frame),
		.has_addresses = packet.ip_end,
		.ethertype = key.word[KEY_ETHERTYPE],
		.length = counted_bytes(&frame, packet.length),
		.ttl = key.word[KEY_TTL],
		.dscp = key.word[KEY_DSCP],
		.l4proto = key.word[KEY_L4PROTO],
		.sport = ABSENT_PORT,
		.dport = ABSENT_PORT,
		.tcp_flags = ABSENT_BYTE,
		.icmp_type = ABSENT_BYTE,
		.icmp_code = ABSENT_BYTE,
		.network = packet.network_offset,
		.transport = packet.transport_offset,
	};

	memcpy(headers.saddr, &key.word[KEY_SADDR], sizeof(headers.saddr));
	memcpy(headers.daddr, &key.word[KEY_DADDR], sizeof(headers.daddr));
	if (key.word[KEY_SPORT] != ABSENT_PORT)
		transport_decode(&headers, &key, bytes, MIN(packet.ip_end, frame.length));
	return headers;
}
