/* Covered additions: those that a filled list holds too.
 *
 * A set holds each address once, so the list's entry hides such an addition. A file remembers it,
 * and the next fill puts it back. A record counts only for the fill that it names, and only while
 * the set still holds its addresses. So loads and deletions need not touch the file. */
#pragma once

#include "loader/commit/transaction.h"

struct covered {
	struct range range;
	uint64_t identity, fill_id;
	uint64_t expires_ns; /* or 0 */
	uint64_t unused;
};

/* Starts zeroed. */
struct covered_list {
	struct covered *at;
	size_t count, room;
};

/* Whether @held, an element of a filled set, is the list's and lasts until @expires_ns. A ban must
 * not cut it short. */
bool list_outlasts(const struct element *held, uint64_t expires_ns);
/* Remembers the @listed elements that a command has added to a filled set. */
int covered_note(const struct session *session, uint64_t identity, uint64_t fill_id,
		 const struct set *listed, struct diag *diag);
/* Appends the covered additions of the running @set. */
int covered_gather(struct covered_list *additions, struct arena *arena,
		   const struct transaction *transaction, const struct set *set, struct diag *diag);
/* Remembers those of @additions that the new lists in .policy overlap. Call it before the swap. */
int covered_renew(const struct transaction *transaction, const struct covered_list *additions,
		  struct diag *diag);
