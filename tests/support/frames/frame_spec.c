#include "tests/support/frames/frame_spec.h"

#include <arpa/inet.h>
#include <ctype.h>
#include <linux/if_ether.h>

static const char *const part_names[SPEC_PARTS] = {
	[SPEC_ETHERTYPE] = "ethertype",
	[SPEC_TAGS] = "tags",
	[SPEC_OUTER_TAG_TYPE] = "outer",
	[SPEC_SRC] = "src",
	[SPEC_DST] = "dst",
	[SPEC_DSCP] = "dscp",
	[SPEC_ECN] = "ecn",
	[SPEC_TTL] = "ttl",
	[SPEC_ID] = "id",
	[SPEC_OPTION_WORDS] = "options",
	[SPEC_EXTENSION_UNITS] = "units",
	[SPEC_FRAGMENT] = "fragment",
	[SPEC_PROTOCOL] = "protocol",
	[SPEC_SPORT] = "sport",
	[SPEC_DPORT] = "dport",
	[SPEC_TYPE] = "type",
	[SPEC_CODE] = "code",
	[SPEC_FLAGS] = "flags",
	[SPEC_WINDOW] = "window",
	[SPEC_MSS] = "mss",
	[SPEC_UDP_LENGTH] = "udplength",
	[SPEC_CHECKSUM] = "checksum",
	[SPEC_LENGTH] = "length",
	[SPEC_PADDING] = "padding",
	[SPEC_VERSION] = "version",
	[SPEC_IHL] = "ihl",
	[SPEC_IP_LENGTH] = "iplength",
	[SPEC_CUT] = "cut",
};

static const struct {
	const char *word;
	enum spec_part part;
	unsigned int value;
} bare_words[] = {
	{ "tcp", SPEC_PROTOCOL, IPPROTO_TCP },	     { "udp", SPEC_PROTOCOL, IPPROTO_UDP },
	{ "sctp", SPEC_PROTOCOL, IPPROTO_SCTP },     { "icmp", SPEC_PROTOCOL, IPPROTO_ICMP },
	{ "icmpv6", SPEC_PROTOCOL, IPPROTO_ICMPV6 }, { "ip6", SPEC_ETHERTYPE, ETH_P_IPV6 },
	{ "arp", SPEC_ETHERTYPE, ETH_P_ARP },
};

struct frame_spec frame_spec_default(bool ipv6)
{
	const u128 network = ipv6 ? (u128)0x20010db8 << 96 : 0xc0000200;

	return (struct frame_spec){ .part = {
					    [SPEC_ETHERTYPE] = ipv6 ? ETH_P_IPV6 : ETH_P_IP,
					    [SPEC_OUTER_TAG_TYPE] = ETH_P_8021Q,
					    [SPEC_SRC] = network + 1,
					    [SPEC_DST] = network + (ipv6 ? 0x100 : 100),
					    [SPEC_TTL] = 64,
					    [SPEC_ID] = 1,
					    [SPEC_FRAGMENT] = SPEC_UNSET,
					    [SPEC_PROTOCOL] = IPPROTO_UDP,
					    [SPEC_SPORT] = 40000,
					    [SPEC_DPORT] = 9,
					    [SPEC_TYPE] = SPEC_UNSET,
					    [SPEC_CODE] = SPEC_UNSET,
					    [SPEC_FLAGS] = 0x02,
					    [SPEC_UDP_LENGTH] = 8,
					    [SPEC_VERSION] = SPEC_UNSET,
					    [SPEC_IHL] = SPEC_UNSET,
					    [SPEC_IP_LENGTH] = SPEC_UNSET,
				    } };
}

static bool parse_value(const char *text, u128 *value)
{
	const bool ipv6 = strchr(text, ':');
	uint8_t address[16];
	char *end;

	*value = strtoul(text, &end, 0);
	if (*text && !*end)
		return true;
	if (inet_pton(ipv6 ? AF_INET6 : AF_INET, text, address) != 1)
		return false;
	*value = 0;
	for (int i = 0; i < (ipv6 ? 16 : 4); i++)
		*value = *value << 8 | address[i];
	return true;
}

static bool parse_payload(struct frame_spec *spec, const char *hex)
{
	for (; *hex; hex += 2) {
		const char digits[] = { hex[0], hex[1], 0 };

		if (!isxdigit(hex[0]) || !isxdigit(hex[1]) ||
		    spec->payload_bytes == SPEC_PAYLOAD_MAX)
			return false;
		spec->payload[spec->payload_bytes++] = strtoul(digits, NULL, 16);
	}
	return true;
}

static bool parse_word(struct frame_spec *spec, char *word)
{
	const char *name = strsep(&word, "=");
	u128 value;

	for (size_t i = 0; !word && i < ARRAY_SIZE(bare_words); i++)
		if (!strcmp(name, bare_words[i].word)) {
			spec->part[bare_words[i].part] = bare_words[i].value;
			return true;
		}
	if (word && !strcmp(name, "payload"))
		return parse_payload(spec, word);
	if (!word || !parse_value(word, &value))
		return false;
	for (int part = 0; part < SPEC_PARTS; part++)
		if (!strcmp(name, part_names[part])) {
			spec->part[part] = value;
			return true;
		}
	if (strcmp(name, "extension") != 0 || spec->n_extensions == SPEC_EXTENSIONS_MAX)
		return false;
	spec->extensions[spec->n_extensions++] = value;
	return true;
}

bool frame_spec_parse(struct frame_spec *spec, const char *text)
{
	AUTO_FREE char *copy = strdup(text);

	*spec = frame_spec_default(strchr(text, ':') || strstr(text, "ip6"));
	for (char *rest = copy; rest;)
		if (!parse_word(spec, strsep(&rest, " ")))
			return false;
	return copy;
}

static void store(uint8_t *at, size_t size, u128 value)
{
	for (; size; value >>= 8)
		at[--size] = value;
}

static void put(struct built_frame *frame, size_t size, u128 value)
{
	if (frame->length + size > SPEC_FRAME_MAX)
		abort();
	store(frame->bytes + frame->length, size, value);
	frame->length += size;
}

static u128 part_or(const struct frame_spec *spec, enum spec_part part, u128 otherwise)
{
	return spec->part[part] == SPEC_UNSET ? otherwise : spec->part[part];
}

/* A later fragment gets the same bytes, which are then only payload. */
static void put_transport(const struct frame_spec *spec, struct built_frame *frame)
{
	const u128 *part = spec->part;

	put(frame, 1, part_or(spec, SPEC_TYPE, part[SPEC_SPORT] >> 8));
	put(frame, 1, part_or(spec, SPEC_CODE, part[SPEC_SPORT]));
	put(frame, 2, part[SPEC_DPORT]);
	put(frame, 4, part[SPEC_UDP_LENGTH] << 16);
	if (part[SPEC_PROTOCOL] == IPPROTO_TCP) {
		put(frame, 5, part[SPEC_MSS] ? 0x60 : 0x50);
		put(frame, 1, part[SPEC_FLAGS]);
		put(frame, 2, part[SPEC_WINDOW]);
		put(frame, 4, 0);
		if (part[SPEC_MSS])
			put(frame, 4, 0x02040000 | part[SPEC_MSS]);
	}
	for (size_t i = 0; i < spec->payload_bytes; i++)
		put(frame, 1, spec->payload[i]);
	if (frame->length < part[SPEC_LENGTH])
		put(frame, part[SPEC_LENGTH] - frame->length, 0);
}

static uint32_t sum_of(const uint8_t *bytes, size_t size)
{
	uint32_t sum = 0;

	for (size_t i = 0; i < size; i++)
		sum += bytes[i] << (i % 2 ? 0 : 8);
	return sum % 0xffff;
}

static void store_tcp_checksum(const uint8_t *addresses, uint8_t *segment, size_t size)
{
	const uint32_t sum = sum_of(addresses, 8) + IPPROTO_TCP + size + sum_of(segment, size);

	store(segment + 16, 2, ~(sum % 0xffff));
}

static void put_ipv4(const struct frame_spec *spec, struct built_frame *frame)
{
	const size_t start = frame->length, words = 5 + spec->part[SPEC_OPTION_WORDS];
	const unsigned int more_fragments = 0x2000, dont_fragment = 0x4000;
	const u128 *part = spec->part;
	uint8_t *header = frame->bytes + start;

	put(frame, 1, part_or(spec, SPEC_VERSION, 4) << 4 | part_or(spec, SPEC_IHL, words));
	put(frame, 1, part[SPEC_DSCP] << 2 | part[SPEC_ECN]);
	put(frame, 4, part[SPEC_ID]);
	put(frame, 2, part_or(spec, SPEC_FRAGMENT, dont_fragment) ?: more_fragments);
	put(frame, 1, part[SPEC_TTL]);
	put(frame, 1, part[SPEC_PROTOCOL]);
	put(frame, 2, 0);
	put(frame, 4, part[SPEC_SRC]);
	put(frame, 4, part[SPEC_DST]);
	for (size_t i = 5; i < words; i++)
		put(frame, 4, 0x01010101);
	put_transport(spec, frame);
	store(header + 2, 2, part_or(spec, SPEC_IP_LENGTH, frame->length - start));
	store(header + 10, 2, ~sum_of(header, words * 4));
	if (part[SPEC_CHECKSUM] && part[SPEC_PROTOCOL] == IPPROTO_TCP)
		store_tcp_checksum(header + 12, header + words * 4,
				   frame->length - start - words * 4);
}

/* Returns where the new header names the one after it. */
static uint8_t *put_extension(const struct frame_spec *spec, struct built_frame *frame,
			      uint8_t type)
{
	const u128 units = spec->part[SPEC_EXTENSION_UNITS];
	uint8_t *header = frame->bytes + frame->length;

	put(frame, 2, units); /* reserved in a fragment header, and so to be ignored */
	if (type == IPPROTO_FRAGMENT) {
		put(frame, 2, part_or(spec, SPEC_FRAGMENT, 0) << 3 | 1);
		put(frame, 4, 1);
	} else {
		put(frame, 6 + units * 8, 0);
	}
	return header;
}

static void put_ipv6(const struct frame_spec *spec, struct built_frame *frame)
{
	const size_t start = frame->length;
	const u128 *part = spec->part;
	uint8_t *header = frame->bytes + start, *next = header + 6;

	put(frame, 4,
	    part_or(spec, SPEC_VERSION, 6) << 28 | part[SPEC_DSCP] << 22 | part[SPEC_ECN] << 20 |
		    0xabcde);
	put(frame, 4, part[SPEC_TTL]);
	put(frame, 16, part[SPEC_SRC]);
	put(frame, 16, part[SPEC_DST]);
	for (size_t i = 0; i < spec->n_extensions; i++) {
		*next = spec->extensions[i];
		next = put_extension(spec, frame, spec->extensions[i]);
	}
	if (part[SPEC_FRAGMENT] != SPEC_UNSET &&
	    !memchr(spec->extensions, IPPROTO_FRAGMENT, spec->n_extensions)) {
		*next = IPPROTO_FRAGMENT;
		next = put_extension(spec, frame, IPPROTO_FRAGMENT);
	}
	*next = part[SPEC_PROTOCOL];
	put_transport(spec, frame);
	store(header + 4, 2, part_or(spec, SPEC_IP_LENGTH, frame->length - start - 40));
}

void frame_spec_build(const struct frame_spec *spec, struct built_frame *frame)
{
	const u128 *part = spec->part;

	frame->length = 0;
	frame->state = FRAME_UNKNOWN;
	put(frame, ETH_ALEN, 0x020000000002);
	put(frame, ETH_ALEN, 0x020000000001);
	for (unsigned int tag = 0; tag < part[SPEC_TAGS]; tag++) {
		put(frame, 2, tag ? ETH_P_8021Q : part[SPEC_OUTER_TAG_TYPE]);
		put(frame, 2, 10 + tag);
	}
	put(frame, 2, part[SPEC_ETHERTYPE]);
	if (part[SPEC_ETHERTYPE] == ETH_P_IPV6)
		put_ipv6(spec, frame);
	else
		put_ipv4(spec, frame); /* under another type, a decoy */
	for (u128 left = part[SPEC_PADDING]; left; left--)
		put(frame, 1, 0);
	frame->length -= MIN(part[SPEC_CUT], frame->length - ETH_HLEN);
}
