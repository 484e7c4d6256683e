/* The logbook: what a follower knows. It is kept for the next follower, and for the status.
 *
 *   /run/xdpcls/NAME.follow/CHAIN.json   the logbook
 *   /run/xdpcls/NAME.follow/CHAIN.lock   locked while the chain has a follower */
#pragma once

#include "compiler/formats/flowspec/route.h"
#include "loader/follow/place.h"
#include "loader/xdpcls.h"

#define PROBLEM_BYTES 512

struct logbook {
	struct followed_chain chain;
	struct flow_routes *routes; /* one of the two, while the next are read into the other */
	struct flow_routes two[2];
	/* Each is empty if there is none. */
	char bird_problem[PROBLEM_BYTES], chain_problem[PROBLEM_BYTES];
};

/* Returns a descriptor that holds the lock, or -EBUSY. */
int logbook_lock(const struct logbook *logbook, struct diag *diag);
bool logbook_is_locked(const struct logbook *logbook);

int logbook_write(const struct logbook *logbook, struct diag *diag);
/* Fails with -ENOENT if there is none. */
int logbook_read(struct logbook *logbook, struct diag *diag);
int logbook_remove(const struct logbook *logbook, struct diag *diag);

/* Returns NULL without memory. */
struct xdpcls_follow_status *logbook_status(const struct logbook *logbook, bool following);
