#include "loader/api/trace.h"

#include <arpa/inet.h>
#include <ctype.h>
#include <net/ethernet.h>
#include <netinet/ip.h>
#include <netinet/ip6.h>
#include <netinet/tcp.h>
#include <netinet/udp.h>

#include "compiler/packet/wire.h"

#define COLUMNS_NARROW 5
#define COLUMNS_WIDE 11
#define TRANSPORT_BYTES 28 /* holds any fixed transport header, and fills a minimal frame */
#define HOPS 64

#define TRACE_CURE \
	HELP "give a pcap or pcapng capture, or lines of: source destination sport dport protocol"

struct columns {
	char text[COLUMNS_WIDE][INET6_ADDRSTRLEN];
	size_t count;
};

void trace_start(struct trace *trace, const char *name, const char *text, size_t size)
{
	static const char bom[] = "\xef\xbb\xbf";

	*trace = (struct trace){ .at = text, .end = text + size, .place.file = name };
	if (size >= strlen(bom) && !memcmp(text, bom, strlen(bom)))
		trace->at += strlen(bom);
}

static bool ends_line(char c)
{
	return c == '\n' || c == '\r';
}

static int line_split(struct trace *trace, struct columns *columns, struct diag *diag)
{
	const char *at = trace->at, *end = at;

	while (end < trace->end && !ends_line(*end))
		end++;
	trace->at = end + (end < trace->end);
	if (trace->at < trace->end && end[0] == '\r' && end[1] == '\n')
		trace->at++;
	trace->place.line++;

	for (columns->count = 0; columns->count < COLUMNS_WIDE; columns->count++) {
		char *text = columns->text[columns->count];
		size_t length = 0;

		while (at < end && isblank((unsigned char)*at))
			at++;
		if (at == end || *at == '#')
			break;
		for (; at < end && !isblank((unsigned char)*at) && *at != '#'; at++) {
			if (!isgraph((unsigned char)*at) || length + 1 == sizeof(columns->text[0]))
				return diag_fail_at(diag, trace->place,
						    "this is not a packet header" TRACE_CURE);
			text[length++] = *at;
		}
		text[length] = '\0';
	}
	return 0;
}

static bool number_parse(const char *text, uint32_t most, uint32_t *number)
{
	char *end;
	unsigned long long value = strtoull(text, &end, strncasecmp(text, "0x", 2) ? 10 : 16);

	*number = (uint32_t)value;
	return isdigit((unsigned char)*text) && !*end && value <= most;
}

static int number_take(const struct trace *trace, const char *text, const char *what, uint32_t most,
		       uint32_t *number, struct diag *diag)
{
	if (number_parse(text, most, number))
		return 0;
	return diag_fail_at(diag, trace->place, "'%s' is not %s from 0 to %u" TRACE_CURE, text,
			    what, most);
}

/* Reads @width columns from @first. */
static int address_take(const struct trace *trace, const struct columns *columns, size_t first,
			size_t width, struct trace_address *address, struct diag *diag)
{
	const char *text = columns->text[first];

	address->family = width > 1 || strchr(text, ':') ? AF_INET6 : AF_INET;
	if (width == 1 && strpbrk(text, ".:")) {
		if (inet_pton(address->family, text, address->word) == 1)
			return 0;
		return diag_fail_at(diag, trace->place, "'%s' is not an address" TRACE_CURE, text);
	}
	for (size_t i = 0; i < width; i++) {
		TRY(number_take(trace, columns->text[first + i], "an address", UINT32_MAX,
				&address->word[i], diag));
		address->word[i] = htonl(address->word[i]);
	}
	return 0;
}

static int header_take(const struct trace *trace, const struct columns *columns,
		       struct trace_header *header, struct diag *diag)
{
	size_t width = columns->count == COLUMNS_WIDE ? 4 : 1, ports = 2 * width;

	if (columns->count < COLUMNS_NARROW)
		return diag_fail_at(
			diag, trace->place,
			"a packet header has five columns, and this line has %zu" TRACE_CURE,
			columns->count);
	TRY(address_take(trace, columns, 0, width, &header->source, diag));
	TRY(address_take(trace, columns, width, width, &header->destination, diag));
	if (header->source.family != header->destination.family)
		return diag_fail_at(diag, trace->place,
				    "one address is IPv4 and the other IPv6" HELP
				    "write both in the same notation");
	TRY(number_take(trace, columns->text[ports], "a port", UINT16_MAX, &header->sport, diag));
	TRY(number_take(trace, columns->text[ports + 1], "a port", UINT16_MAX, &header->dport,
			diag));
	return number_take(trace, columns->text[ports + 2], "a protocol", UINT8_MAX,
			   &header->protocol, diag);
}

static uint8_t *put(uint8_t *at, const void *bytes, size_t size)
{
	memcpy(at, bytes, size);
	return at + size;
}

static uint8_t *put_ipv4(uint8_t *at, const struct trace_header *header)
{
	struct iphdr ip = { .version = 4,
			    .ihl = sizeof(ip) / 4,
			    .tot_len = htons(sizeof(ip) + TRANSPORT_BYTES),
			    .tos = header->dscp << 2,
			    .ttl = HOPS,
			    .protocol = header->protocol,
			    .saddr = header->source.word[0],
			    .daddr = header->destination.word[0] };
	uint16_t halves[sizeof(ip) / 2];
	uint32_t sum = 0;

	memcpy(halves, &ip, sizeof(ip));
	for (size_t i = 0; i < ARRAY_SIZE(halves); i++)
		sum += halves[i];
	sum = (sum & 0xffff) + (sum >> 16);
	ip.check = ~(sum + (sum >> 16));
	return put(at, &ip, sizeof(ip));
}

/* A protocol that is an extension header gets an empty one, and the ports come after that. */
static uint8_t *put_ipv6(uint8_t *at, const struct trace_header *header)
{
	const uint8_t extension[EXTENSION_BYTES] = { IPPROTO_NONE };
	const size_t extension_bytes = is_extension((int)header->protocol) ? sizeof(extension) : 0;
	struct ip6_hdr ip = { 0 };

	ip.ip6_flow = htonl(6u << 28 | header->dscp << 22);
	ip.ip6_plen = htons(extension_bytes + TRANSPORT_BYTES);
	ip.ip6_nxt = header->protocol;
	ip.ip6_hlim = HOPS;
	memcpy(&ip.ip6_src, header->source.word, sizeof(ip.ip6_src));
	memcpy(&ip.ip6_dst, header->destination.word, sizeof(ip.ip6_dst));
	return put(put(at, &ip, sizeof(ip)), extension, extension_bytes);
}

static uint8_t *put_transport(uint8_t *at, const struct trace_header *header)
{
	union {
		uint8_t bytes[TRANSPORT_BYTES];
		struct udphdr udp;
		struct tcphdr tcp;
	} transport = { 0 };

	transport.udp.source = htons(header->sport);
	transport.udp.dest = htons(header->dport);
	if (header->protocol == IPPROTO_UDP)
		transport.udp.len = htons(TRANSPORT_BYTES);
	if (header->protocol == IPPROTO_TCP) {
		transport.tcp.doff = sizeof(transport.tcp) / 4;
		transport.tcp.th_flags = header->tcp_flags;
	}
	return put(at, &transport, TRANSPORT_BYTES);
}

int trace_frame_build(uint8_t frame[TRACE_FRAME_MAX], const struct trace_header *header)
{
	const bool is_ipv6 = header->source.family == AF_INET6;
	const struct ether_header ethernet = {
		.ether_dhost = { 2, 0, 0, 0, 0, 2 },
		.ether_shost = { 2, 0, 0, 0, 0, 1 },
		.ether_type = htons(is_ipv6 ? ETHERTYPE_IPV6 : ETHERTYPE_IP),
	};
	uint8_t *at = put(frame, &ethernet, sizeof(ethernet));

	at = is_ipv6 ? put_ipv6(at, header) : put_ipv4(at, header);
	return (int)(put_transport(at, header) - frame);
}

int trace_next(struct trace *trace, uint8_t frame[TRACE_FRAME_MAX], struct diag *diag)
{
	while (trace->at < trace->end) {
		struct trace_header header = { .tcp_flags = TH_SYN };
		struct columns columns;

		TRY(line_split(trace, &columns, diag));
		if (!columns.count)
			continue;
		TRY(header_take(trace, &columns, &header, diag));
		return trace_frame_build(frame, &header);
	}
	return 0;
}
