#include "loader/suggest/features.h"

#include <netinet/in.h>

#include "compiler/host/headers.h"

/* clang-format off */
#define PAYLOAD(offset, bits) { "@th", SHAPE_VALUES, bits, 4, offset }
#define FOUR(at, bits) PAYLOAD(at, bits), PAYLOAD((at) + (bits) / 8, bits), \
	PAYLOAD((at) + (bits) / 4, bits), PAYLOAD((at) + 3 * (bits) / 8, bits)
#define SIXTEEN(at, bits) FOUR(at, bits), FOUR((at) + (bits) / 2, bits), \
	FOUR((at) + (bits), bits), FOUR((at) + 3 * (bits) / 2, bits)
/* clang-format on */

const struct feature_row features[FEATURES] = {
	[FEATURE_SADDR] = { "ip saddr", SHAPE_PREFIXES, 32, SPANS_MAX },
	[FEATURE_SADDR6] = { "ip6 saddr", SHAPE_PREFIXES, 64, SPANS_MAX },
	[FEATURE_DADDR] = { "ip daddr", SHAPE_PREFIXES, 32, 4 },
	[FEATURE_DADDR6] = { "ip6 daddr", SHAPE_PREFIXES, 64, 4 },
	[FEATURE_PROTOCOL] = { "meta l4proto", SHAPE_VALUES, 8, 1 },
	[FEATURE_FRAGMENT] = { "ip frag-off & 0x3fff != 0", SHAPE_VALUES, 0, 1 },
	[FEATURE_FRAGMENT6] = { "exthdr frag exists", SHAPE_VALUES, 0, 1 },
	[FEATURE_LATER_FRAGMENT] = { "ip frag-off & 0x1fff != 0", SHAPE_VALUES, 0, 1 },
	[FEATURE_LATER_FRAGMENT6] = { "frag frag-off != 0", SHAPE_VALUES, 0, 1 },
	[FEATURE_SPORT] = { " sport", SHAPE_VALUES, 16, 12 },
	[FEATURE_SPORT_BAND] = { " sport", SHAPE_RANGES, 16, 1 },
	[FEATURE_DPORT] = { " dport", SHAPE_RANGES, 16, 6 },
	[FEATURE_TCP_FLAGS] = { " flags", SHAPE_VALUES, 8, 64 },
	[FEATURE_ICMP_TYPE] = { " type", SHAPE_VALUES, 8, 4 },
	[FEATURE_ICMP_CODE] = { " code", SHAPE_VALUES, 8, 4 },
	[FEATURE_UDP_LENGTH] = { " length", SHAPE_RANGES, 16, 4 },
	[FEATURE_LENGTH] = { "ip length", SHAPE_RANGES, 16, 4 },
	[FEATURE_LENGTH6] = { "ip6 length", SHAPE_RANGES, 16, 4 },
	[FEATURE_DOFF] = { " doff", SHAPE_VALUES, 4, 2 },
	[FEATURE_WINDOW] = { " window", SHAPE_VALUES, 16, 8 },
	[FEATURE_WINDOW_RANGE] = { " window", SHAPE_RANGES, 16, 6 },
	[FEATURE_TTL] = { "ip ttl", SHAPE_RANGES, 8, 3 },
	[FEATURE_HOPLIMIT] = { "ip6 hoplimit", SHAPE_RANGES, 8, 3 },
	[FEATURE_SEQUENCE] = { " sequence", SHAPE_VALUES, 32, 2 },
	[FEATURE_ACKSEQ] = { " ackseq", SHAPE_VALUES, 32, 2 },
	[FEATURE_ID] = { "ip id", SHAPE_VALUES, 16, 2 },
	[FEATURE_DONT_FRAGMENT] = { "ip frag-off & 0x4000 ==", SHAPE_VALUES, 16, 1 },
	[FEATURE_DSCP] = { "ip dscp", SHAPE_VALUES, 6, 2 },
	/* Wider first, since a tie goes to the earlier feature. */
	[FEATURE_PAYLOAD] = SIXTEEN(8, 32),
	FOUR(8, 16),
	{ "@th", SHAPE_RANGES, 8, 2, 8 },
	SIXTEEN(9, 8),
	SIXTEEN(25, 8),
	SIXTEEN(41, 8),
	SIXTEEN(57, 8),
};

static uint64_t band_of(uint64_t port)
{
	return port < 1024 ? 0 : port < 32768 ? 1024 : 32768;
}

uint64_t feature_last(enum feature feature, uint64_t value)
{
	if (feature != FEATURE_SPORT_BAND)
		return value;
	return value < 1024 ? 1023 : value < 32768 ? 32767 : UINT16_MAX;
}

/* Returns where the IP packet ends in the frame, or 0 if its header does not say. */
static size_t network_read(const struct headers *headers, const uint8_t *ip, uint64_t *values)
{
	static const uint8_t common[] = { COMMON_PROTOCOLS };
	const bool ipv6 = headers->family == FAMILY_IPV6;
	const uint64_t length = number_at(ip + (ipv6 ? 4 : 2), 2);

	values[FEATURE_PROTOCOL] = memchr(common, (int)headers->l4proto, sizeof(common)) ?
					   headers->l4proto :
					   PROTOCOL_UNCOMMON;
	values[ipv6 ? FEATURE_LENGTH6 : FEATURE_LENGTH] = length;
	values[ipv6 ? FEATURE_HOPLIMIT : FEATURE_TTL] = headers->ttl;
	if (headers->fragment != FRAGMENT_NONE)
		values[ipv6 ? FEATURE_FRAGMENT6 : FEATURE_FRAGMENT] = 1;
	if (headers->fragment == FRAGMENT_LATER)
		values[ipv6 ? FEATURE_LATER_FRAGMENT6 : FEATURE_LATER_FRAGMENT] = 1;
	if (ipv6) {
		values[FEATURE_SADDR6] = number_at(ip + 8, 8);
		values[FEATURE_DADDR6] = number_at(ip + 24, 8);
	} else {
		values[FEATURE_SADDR] = headers->saddr[0];
		values[FEATURE_DADDR] = headers->daddr[0];
		values[FEATURE_ID] = number_at(ip + 4, 2);
		values[FEATURE_DONT_FRAGMENT] = number_at(ip + 6, 2) & 0x4000;
		values[FEATURE_DSCP] = headers->dscp;
	}
	return length ? headers->network + length + (ipv6 ? 40 : 0) : 0;
}

static void transport_read(const struct headers *headers, const uint8_t *header, uint64_t *values)
{
	if (headers->tcp_flags != ABSENT_BYTE) {
		values[FEATURE_TCP_FLAGS] = headers->tcp_flags;
		values[FEATURE_SEQUENCE] = number_at(header + 4, 4);
		values[FEATURE_ACKSEQ] = number_at(header + 8, 4);
		values[FEATURE_DOFF] = header[12] >> 4;
		values[FEATURE_WINDOW] = values[FEATURE_WINDOW_RANGE] = number_at(header + 14, 2);
	}
	if (headers->sport != ABSENT_PORT) {
		values[FEATURE_SPORT] = headers->sport;
		values[FEATURE_SPORT_BAND] = band_of(headers->sport);
		values[FEATURE_DPORT] = headers->dport;
		if (headers->l4proto == IPPROTO_UDP)
			values[FEATURE_UDP_LENGTH] = number_at(header + 4, 2);
	}
	if (headers->icmp_type != ABSENT_BYTE &&
	    (headers->l4proto == IPPROTO_ICMP) == (headers->family == FAMILY_IPV4)) {
		values[FEATURE_ICMP_TYPE] = headers->icmp_type;
		values[FEATURE_ICMP_CODE] = headers->icmp_code;
	}
}

u128 features_read(const uint8_t *frame, size_t captured, size_t length, uint64_t values[FEATURES])
{
	const struct headers headers = headers_decode(frame, captured, length);
	u128 cut_off = 0;
	size_t end;

	memset(values, 0xff, FEATURES * sizeof(*values));
	if (headers.malformed || !headers.has_addresses || headers.l4proto == ABSENT_BYTE)
		return 0;
	end = MIN(network_read(&headers, frame + headers.network, values) ?: length, length);
	if (!headers.transport || headers.fragment == FRAGMENT_LATER)
		return 0;
	transport_read(&headers, frame + headers.transport, values);
	for (int feature = FEATURE_PAYLOAD; feature < FEATURES; feature++) {
		const struct feature_row *row = &features[feature];
		const size_t at = headers.transport + row->offset, size = row->bits / 8;

		if (at + size > end || (headers.l4proto == IPPROTO_TCP && row->offset < 20))
			continue;
		if (at + size > captured)
			cut_off |= FEATURE_BIT(feature);
		else
			values[feature] = number_at(frame + at, size);
	}
	return cut_off;
}
