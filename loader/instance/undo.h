/* What a load or an update did to the stores, so that a rollback can undo just that.
 *
 * The saved policy does not show it, since the elements of a store are not in its text. So the
 * command saves the entries (loader/kernel/refill.h) that it took out and those that it put in,
 * beside the policy to go back to. A rollback reverses each, unless its element has changed again
 * since. */
#pragma once

#include "loader/instance/session.h"
#include "loader/kernel/refill.h"

struct undo_record {
	uint64_t identity; /* of the store */
	uint64_t is_put_in;
	struct dynset_entry entry;
};

/* Starts zeroed. */
struct undo {
	struct undo_record *at; /* a store's are together, in the order of entry_compare() */
	size_t count;
};

#define AUTO_UNDO CLEANUP(undo_free)

static inline void undo_free(struct undo *undo)
{
	free(undo->at);
}

/* Comes before a generation on @gen_meta with the stores at @places is published. It does nothing
 * unless that makes the running policy, or the standby, the one to go back to. */
int undo_write(const struct session *session, const struct gen_meta *gen_meta,
	       const struct statement_places *places, struct diag *diag);
int undo_read(struct undo *undo, const struct session *session, uint64_t policy, struct diag *diag);
bool undo_concerns(const struct undo *undo, uint64_t identity);

/* Turns the running store's @refill into that of the policy before. If that has no store, it gives
 * the changes since the command instead. Returns 0 or -ENOMEM. */
int undo_apply(const struct undo *undo, struct refill *refill, struct arena *arena, bool has_dynset,
	       uint64_t now_ns);
