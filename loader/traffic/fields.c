#include "loader/traffic/fields.h"

#include <arpa/inet.h>

#include "compiler/formats/vocabulary.h"
#include "maps/statement.h"

/* Keys of BY_PROTOCOL. Those below ABSENT_BYTE are IP protocols. */
#define PROTOCOL_MALFORMED (ABSENT_BYTE + 1)
#define PROTOCOL_LLC (ABSENT_BYTE + 2)
#define PROTOCOL_ETHERTYPE 0x10000
#define ETHERTYPE_MIN 0x600 /* below it, the field is a length */

const struct traffic_table traffic_tables[TRAFFIC_TABLES] = {
	{ "protocols", "protocols", BY_PROTOCOL, BY_PROTOCOL },
	{ "source_prefixes", "source prefixes", BY_SOURCE_IPV4, BY_SOURCE_IPV6, ROWS_PREFIXES },
	{ "sources", "sources", BY_SOURCE_IPV4, BY_SOURCE_IPV6 },
	{ "destination_prefixes", "destination prefixes", BY_DESTINATION_IPV4, BY_DESTINATION_IPV6,
	  ROWS_PREFIXES },
	{ "destinations", "destinations", BY_DESTINATION_IPV4, BY_DESTINATION_IPV6 },
	{ "source_ports", "source ports", BY_SOURCE_PORT, BY_SOURCE_PORT },
	{ "destination_ports", "destination ports", BY_DESTINATION_PORT, BY_DESTINATION_PORT },
	{ "tcp_flags", "TCP flags", BY_TCP_FLAGS, BY_TCP_FLAGS },
	{ "icmp_types", "ICMP types", BY_ICMP_TYPE, BY_ICMP_TYPE },
	{ "size_ranges", "size ranges", BY_SIZE_RANGE, BY_SIZE_RANGE, ROWS_IN_ORDER },
	{ "sizes", "sizes", BY_SIZE, BY_SIZE },
	{ "ttls", "TTLs", BY_TTL, BY_TTL },
	{ "fragments", "fragments", BY_FRAGMENT, BY_FRAGMENT, ROWS_IN_ORDER },
	{ "rules", "rules", BY_RULE, BY_RULE },
};

/* Where each range of sizes starts. */
static const uint32_t size_ranges[] = { 0, 64, 128, 256, 512, 1024, 1501 };

static void key_set(struct traffic_keys *keys, enum traffic_field field, u128 key)
{
	keys->present |= 1u << field;
	keys->key[field] = key;
}

static u128 address_key(const uint32_t word[4])
{
	return (u128)word[0] << 96 | (u128)word[1] << 64 | (u128)word[2] << 32 | word[3];
}

static uint32_t protocol_key(const struct headers *headers)
{
	if (headers->malformed)
		return PROTOCOL_MALFORMED;
	if (headers->family != FAMILY_OTHER || !headers->network)
		return headers->l4proto;
	return headers->ethertype < ETHERTYPE_MIN ? PROTOCOL_LLC :
						    PROTOCOL_ETHERTYPE + headers->ethertype;
}

static size_t size_range_of(uint32_t length)
{
	size_t range = ARRAY_SIZE(size_ranges) - 1;

	while (size_ranges[range] > length)
		range--;
	return range;
}

void traffic_keys_of(struct traffic_keys *keys, const struct xdpcls_sample *sample,
		     const struct headers *headers)
{
	const bool ipv6 = headers->family == FAMILY_IPV6;

	keys->present = 0;
	key_set(keys, BY_MILLISECOND, sample->time_ns / NS_PER_MS);
	key_set(keys, BY_PROTOCOL, protocol_key(headers));
	key_set(keys, BY_SIZE_RANGE, size_range_of(headers->length));
	key_set(keys, BY_SIZE, headers->length);
	if (sample->verdict)
		key_set(keys, BY_RULE, sample->rule);
	if (headers->has_addresses) {
		key_set(keys, BY_SOURCE_IPV4 + ipv6, address_key(headers->saddr));
		key_set(keys, BY_DESTINATION_IPV4 + ipv6, address_key(headers->daddr));
		key_set(keys, BY_TTL, headers->ttl);
	}
	if (headers->fragment)
		key_set(keys, BY_FRAGMENT, headers->fragment);
	if (headers->sport != ABSENT_PORT)
		key_set(keys, BY_SOURCE_PORT, headers->l4proto << 16 | headers->sport);
	if (headers->dport != ABSENT_PORT)
		key_set(keys, BY_DESTINATION_PORT, headers->l4proto << 16 | headers->dport);
	if (headers->tcp_flags != ABSENT_BYTE)
		key_set(keys, BY_TCP_FLAGS, headers->tcp_flags);
	if (headers->icmp_type != ABSENT_BYTE)
		key_set(keys, BY_ICMP_TYPE, headers->l4proto << 16 | headers->icmp_type);
}

/* The texts that follow are short, and always fit. */
#define APPEND(text, ...) \
	snprintf((text) + strlen(text), XDPCLS_TRAFFIC_VALUE_BYTES - strlen(text), __VA_ARGS__)

/* Prints nftables' name for @value, or else @value in @format. */
static void symbol_print(char *text, enum value_type type, uint32_t value, const char *format)
{
	const char *name = symbol_name(value_types[type].symbols, value);

	if (name)
		APPEND(text, "%s", name);
	else
		APPEND(text, format, value);
}

static void address_print(char *text, int family, u128 key)
{
	const uint64_t bytes[] = { htobe64(key >> 64), htobe64(key) };

	inet_ntop(family, bytes, text, XDPCLS_TRAFFIC_VALUE_BYTES);
}

static void protocol_print(char *text, uint32_t key)
{
	if (key < ABSENT_BYTE)
		symbol_print(text, TYPE_INET_PROTO, key, "protocol %u");
	else if (key == ABSENT_BYTE)
		APPEND(text, "unknown");
	else if (key < PROTOCOL_ETHERTYPE)
		APPEND(text, key == PROTOCOL_LLC ? "llc" : "malformed");
	else
		symbol_print(text, TYPE_ETHER_TYPE, key - PROTOCOL_ETHERTYPE, "ethertype 0x%04x");
}

static void tcp_flags_print(char *text, uint32_t flags)
{
	for (const struct symbol *flag = value_types[TYPE_TCP_FLAG].symbols; flag->name; flag++)
		if (flags & flag->value)
			APPEND(text, "%s%s", *text ? "|" : "", flag->name);
	if (!flags)
		APPEND(text, "none");
}

void traffic_key_print(char text[XDPCLS_TRAFFIC_VALUE_BYTES], enum traffic_field field, u128 key)
{
	const uint32_t number = key, protocol = number >> 16;

	*text = '\0';
	switch (field) {
	case BY_SOURCE_IPV4:
	case BY_DESTINATION_IPV4:
		address_print(text, AF_INET, key);
		break;
	case BY_SOURCE_IPV6:
	case BY_DESTINATION_IPV6:
		address_print(text, AF_INET6, key);
		break;
	case BY_PROTOCOL:
		protocol_print(text, number);
		break;
	case BY_SOURCE_PORT:
	case BY_DESTINATION_PORT:
		protocol_print(text, protocol);
		APPEND(text, " %u", (uint16_t)number);
		break;
	case BY_TCP_FLAGS:
		tcp_flags_print(text, number);
		break;
	case BY_ICMP_TYPE:
		protocol_print(text, protocol);
		APPEND(text, " ");
		symbol_print(text, protocol == IPPROTO_ICMP ? TYPE_ICMP_TYPE : TYPE_ICMPV6_TYPE,
			     (uint16_t)number, "%u");
		break;
	case BY_SIZE_RANGE:
		if (number + 1 < ARRAY_SIZE(size_ranges))
			APPEND(text, "%u-%u", size_ranges[number], size_ranges[number + 1] - 1);
		else
			APPEND(text, "over %u", size_ranges[number] - 1);
		break;
	case BY_FRAGMENT:
		APPEND(text, number == FRAGMENT_FIRST ? "first" : "later");
		break;
	case BY_RULE:
		APPEND(text, number ? "rule %u" : "no rule", number);
		break;
	case BY_SIZE:
	case BY_TTL:
		APPEND(text, "%u", number);
		break;
	case BY_MILLISECOND:
	case TRAFFIC_FIELDS:
		break;
	}
}
