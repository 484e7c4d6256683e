/* Runs nftables commands through libnftables, in the calling thread's network namespace.
 *
 * libnftables prints, and exits on some errors, so it runs in a child process. It is loaded on
 * first use, so other commands and static users of this library do not depend on it. */
#pragma once

#include "loader/sys/child.h"

struct nftables_command {
	const char *text;
	bool terse;	/* list no elements of named sets */
	bool stateless; /* list no counts, and no time left */
};

/* Runs @commands as one transaction. @output gets what they list, and may be NULL. */
int nftables_run(const char *commands, struct text *output, struct diag *diag);

/* Runs each command in turn. In the output that child_finish() gives, a NUL ends each listing.
 * With @translate_xt, the matches and targets of iptables are listed in nftables' words, which may
 * lose a part of their meaning. */
int nftables_start(struct child *child, const struct nftables_command *commands, size_t count,
		   bool translate_xt, struct diag *diag);
