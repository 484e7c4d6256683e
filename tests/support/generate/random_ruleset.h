/* Generates random rulesets for the ingress interfaces of netns/wire.h, in the syntax that nftables
 * and xdpcls share. */
#pragma once

#include "tests/support/netns/wire.h"

#define RULESET_LINES_MAX 4096

struct ruleset_line {
	struct text text;
	bool optional; /* a rule or a declaration: the braces still pair up without it */
	bool left_out;
};

/* A rule with an anonymous counter has a comment of its own. */
struct ruleset {
	struct ruleset_line lines[RULESET_LINES_MAX];
	size_t count;
	enum wire_hook hook;	 /* set by the caller: the last that a chain may be on */
	unsigned int most_bases; /* in a table */
};

/* The most rules in a chain. */
enum chain_length {
	SHORT_CHAINS = 9,
	LONG_CHAINS = 60
};

void ruleset_draw(struct ruleset *ruleset, enum chain_length length);
void ruleset_free(struct ruleset *ruleset);
/* Lists the base chains' names for --chain, which lets chains on later hooks load together with
 * ingress ones. */
size_t ruleset_name_bases(const struct ruleset *ruleset, unsigned int serial,
			  const char *const **names);
/* Every name ends in @serial, so that no counter or bucket carries over from another load. A line
 * that is left out is blank. */
void ruleset_print(const struct ruleset *ruleset, unsigned int serial, struct text *out);
