/* Reads the lines of "assert", such as "nothing but @admins reaches tcp port 22". docs/analysis.md
 * has the language.
 *
 * The nftables reader takes the matches, as the rules of chains that nothing jumps to. So a line
 * can say all that a rule can, and use the policy's sets. */
#pragma once

#include "compiler/formats/read.h"

#define EXPECTATIONS_MAX 4096
#define EXPECTATION_BYTES_MAX 65536

/* The packets that match the one rule of any of these chains. With no chain, all packets. */
struct alternatives {
	uint32_t first, count;
};

/* Each packet that is in .from (or with .but, is not) and in .to must get .verdict. */
struct expectation {
	struct place place;
	const char *text;
	enum verdict verdict;
	struct alternatives from, to;
	bool but;
	const char *packet; /* or NULL; if set, it is the only one */
};

/* Starts zeroed. */
struct expectations {
	struct arena arena;
	VEC(struct expectation) list;
};

/* Adds chains to @policy, which change no verdict. After a failure it can only be freed. */
int expectations_read(struct expectations *expectations, struct policy *policy,
		      struct source *source, struct diag *diag);
/* Fails at @place with the message that @inner got about a part of that line. */
int expectation_fail_as(const struct diag *inner, int error, struct place place, struct diag *diag);
