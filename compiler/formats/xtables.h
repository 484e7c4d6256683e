/* Parsing shared by the iptables and ipset readers: lines of words, numbers, addresses and
 * ports. */
#pragma once

#include "compiler/base/diag.h"
#include "compiler/base/range_list.h"
#include "compiler/formats/names.h"

/* Set .rest to the text and .place.file to its name. */
struct xt_lines {
	const char *rest;
	struct place place;
	struct word line; /* without a pager's mark before it, or white space around it */
	const char *at;	  /* the next word */
	const char *start;
	bool is_saved; /* by the kernel's tools, so "#" begins a comment only at the start of a line
			*/
};

struct xt_word {
	struct word text; /* without its quotes, but with any backslashes */
	bool quoted;
};

bool xt_next_line(struct xt_lines *lines);
/* False at the end of the line and at a comment. */
bool xt_next_word(struct xt_lines *lines, struct xt_word *word);
bool xt_peek_word(const struct xt_lines *lines, struct xt_word *word);
struct place xt_place_of(const struct xt_lines *lines, struct word word);
/* Whether the line is a shell's prompt, with or without a command. */
bool xt_is_prompt(struct word line);
/* Skips a "--More--", if there is one, and the blanks behind it. */
const char *xt_skip_pager_mark(const char *at);

/* Returns what comes before the first @separator, and leaves what follows it in @rest, whose .at
 * becomes NULL if there is no separator. */
struct word xt_cut(struct word *rest, char separator);

/* What the value parsers need for messages, and for names from the host's databases. */
struct xt_context {
	struct diag *diag;
	struct place place;
	struct arena *arena;
	struct names *host_names; /* loaded on first use */
};

int xt_number(const struct xt_context *context, struct word word, uint64_t most, uint64_t *number);
int xt_address(const struct xt_context *context, struct word word, bool ipv6, u128 *address);
int xt_mac(const struct xt_context *context, struct word word, u128 *address);
int xt_port(const struct xt_context *context, struct word word, uint64_t *port);
int xt_protocol(const struct xt_context *context, struct word word, uint64_t *protocol);
/* One address, or FIRST-LAST. */
int xt_address_range(const struct xt_context *context, struct word word, bool ipv6,
		     struct range *range);
/* Whether a rule can hold the name as it is, and print it. */
bool xt_is_plain_interface(struct word name);
