/* nftables' names for types, values, families and hooks, for reading and for printing. */
#pragma once

#include "compiler/base/word.h"
#include "compiler/model/policy.h"

/* A list of these ends with a NULL name. The first name of a value is the one printed. */
struct symbol {
	const char *name;
	int32_t value;
};

struct type_info {
	const char *name;    /* as in a set's "type" */
	const char *noun;    /* for messages */
	const char *example; /* likewise */
	unsigned int width_bits;
	const struct symbol *symbols; /* may be NULL */
};

extern const struct symbol tcp_option_symbols[], sctp_chunk_symbols[];

extern const struct type_info value_types[VALUE_TYPES];
#define LOG_LEVEL_AUDIT 8

extern const struct symbol log_level_symbols[], log_flag_symbols[];
extern const struct symbol family_symbols[], hook_symbols[], priority_symbols[], verdict_symbols[];
extern const struct symbol chain_type_symbols[], set_operation_symbols[];
extern const struct symbol rate_unit_symbols[], synproxy_symbols[]; /* in seconds */
extern const struct symbol time_unit_symbols[]; /* in milliseconds, the longest first */

/* An unsupported object whose text begins with this is a command, and is printed after its
 * table. */
#define UNSUPPORTED_ELEMENTS "add element "

/* The longest comment that nftables takes. */
#define COMMENT_MAX_BYTES 128

/* These give NULL if there is none. */
const struct symbol *symbol_find(const struct symbol *symbols, struct word word);
const char *symbol_name(const struct symbol *symbols, int64_t value);
const char *symbol_suggest(const struct symbol *symbols, struct word typed);
