/* What a follower leaves in the instance's directory for other processes.
 *
 *   offload.lock  locked while it runs
 *   offload.json  what its copy took over, and its problem */
#pragma once

#include "loader/instance/session.h"
#include "loader/offload/copy.h"

/* Starts zeroed. Must not move. */
struct report {
	struct xdpcls_offload_status shown;
	uint64_t digest; /* of the copy that it describes */
	struct xdpcls_offload_loss losses[PREFILTER_CAUSES_MAX];
	struct arena arena;
};

void report_free(struct report *report);

/* Returns the descriptor that holds the lock. */
int report_lock(const struct session *session, struct diag *diag);

/* Counts the rules that are not of a copy. */
uint64_t image_count_own_rules(const struct image *image);

/* Describes @copy, which @digest names in its policy. Returns 0 or -ENOMEM. */
int report_describe(struct report *report, const struct copy *copy, uint64_t digest);
int report_write(const struct report *report, const struct session *session, struct diag *diag);
/* Returns false if there is neither a follower nor a copy in @running, which may be NULL. */
bool report_read(struct report *report, const struct session *session, const struct image *running);
