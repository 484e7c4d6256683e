/* Records what a load or an update did to the dynsets, so that a rollback can undo exactly that.
 *
 * A dynset's elements are not in the saved policy's text. So the command saves the entries
 * (loader/kernel/refill.h) that it removed and added, next to the previous policy. A rollback
 * reverses each one, unless that element has changed again since. */
#pragma once

#include "loader/instance/session.h"
#include "loader/kernel/refill.h"

struct undo_record {
	uint64_t identity; /* of the dynset */
	uint64_t is_put_in;
	struct dynset_entry entry;
};

/* Starts zeroed. */
struct undo {
	struct undo_record *at; /* grouped by dynset, then sorted by entry_compare() */
	size_t count;
};

#define AUTO_UNDO CLEANUP(undo_free)

static inline void undo_free(struct undo *undo)
{
	free(undo->at);
}

/* Saves the record. Call it before publishing a generation with @gen_meta and the dynsets at
 * @places. It does nothing unless the running policy, or the standby, becomes the rollback
 * target. */
int undo_write(const struct session *session, const struct gen_meta *gen_meta,
	       const struct statement_places *places, struct diag *diag);
int undo_read(struct undo *undo, const struct session *session, uint64_t policy, struct diag *diag);
bool undo_concerns(const struct undo *undo, uint64_t identity);

/* Turns the running dynset's @refill into the refill for the previous policy. If that policy has no
 * such dynset, the result is the changes made since the command. Returns 0 or -ENOMEM. */
int undo_apply(const struct undo *undo, struct refill *refill, struct arena *arena, bool has_dynset,
	       uint64_t now_ns);
