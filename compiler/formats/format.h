/* The interface of a rule-file reader. Add a new one to the table in read.c. */
#pragma once

#include "compiler/formats/read.h"

/* Both functions get decoded text: no BOM, no NUL inside, and every line break is "\n". */
struct format {
	const char *name;
	/* @start is the first character that is neither white space nor in a # comment. */
	bool (*recognise)(const char *start);
	/* The source's name belongs to the policy, so places may point at it. */
	int (*read)(struct policy *policy, const struct source *source,
		    const struct read_options *options, struct diag *diag);
};

extern const struct format format_blocklist, format_nft_json;
extern const struct format format_iptables, format_ip6tables, format_ipset;
extern const struct format format_cisco, format_classbench, format_nft;

/* Whether these are the bytes of a MaxMind database: a list that is not text. */
bool mmdb_recognise(const struct source *source);

/* Fills a set from a block list. @assignment is "NAME=FILE". */
int blocklist_fill_set(struct policy *policy, const char *assignment,
		       const struct list_options *options, struct diag *diag);

/* Applies nftables commands to a policy that is already read. They may name rules by handle.
 * After a failure the policy can only be freed. */
int nft_apply(struct policy *policy, const struct source *source, struct diag *diag);
/* The same for text that xdpcls printed. It takes all that any release took. */
int nft_apply_stored(struct policy *policy, const struct source *source, struct diag *diag);

/* A sketch is a policy whose sets are not fully loaded. .fetch adds a set's elements that are near
 * the listed ones, in any order. */
struct nft_partial {
	int (*fetch)(void *context, uint32_t set, const struct range *listed, size_t count);
	void *context;
	size_t most_commands;
};

/* Applies commands to a sketch. Only commands on rules and elements, "flush chain", and
 * declarations without elements are allowed. Returns -EAGAIN for any other, or for more than
 * .most_commands. */
int nft_apply_to_partial(struct policy *policy, const struct source *source,
			 const struct nft_partial *partial, struct diag *diag);
