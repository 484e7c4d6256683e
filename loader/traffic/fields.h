/* What a summary of traffic counts packets by. A new table is a row in fields.c. */
#pragma once

#include "compiler/host/headers.h"
#include "loader/xdpcls.h"

#include "compiler/base/util.h"

enum traffic_field {
	BY_SOURCE_IPV4,
	BY_SOURCE_IPV6,
	BY_DESTINATION_IPV4,
	BY_DESTINATION_IPV6,
	BY_PROTOCOL,
	BY_SOURCE_PORT,
	BY_DESTINATION_PORT,
	BY_TCP_FLAGS,
	BY_ICMP_TYPE,
	BY_SIZE_RANGE,
	BY_SIZE,
	BY_TTL,
	BY_FRAGMENT,
	BY_RULE,
	BY_MILLISECOND,
	TRAFFIC_FIELDS
};

/* A packet's value of each field. An address has its first bit in the key's top bit. */
struct traffic_keys {
	uint32_t present; /* a bit for each field */
	u128 key[TRAFFIC_FIELDS];
};

void traffic_keys_of(struct traffic_keys *keys, const struct xdpcls_sample *sample,
		     const struct headers *headers);

struct traffic_table {
	const char *name, *title;
	enum traffic_field first, last; /* its rows come from these fields */
	enum {
		ROWS_BUSIEST,
		ROWS_PREFIXES,
		ROWS_IN_ORDER /* all of them */
	} rows;
};

#define TRAFFIC_TABLES 14
extern const struct traffic_table traffic_tables[TRAFFIC_TABLES];

void traffic_key_print(char text[XDPCLS_TRAFFIC_VALUE_BYTES], enum traffic_field field, u128 key);
