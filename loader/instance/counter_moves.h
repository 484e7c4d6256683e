/* Keeps each rule's counters with it while an update changes their identities, as it does to equal
 * rules (compiler/update/twins.h). The handle says which rule is which. */
#pragma once

#include "compiler/update/journal.h"
#include "loader/instance/counters.h"

/* From the running policy's identities to the updated one's. Starts zeroed. */
struct counter_moves {
	struct arena arena;
	VEC(struct counter_move) all; /* in the order of .from */
};

/* For an update that makes @image. */
int counter_moves_find(struct counter_moves *moves, const struct session *session,
		       const struct image *image, struct diag *diag);
/* For one that leaves @journal pending. Fails with -EAGAIN if it takes a whole compile. */
int counter_moves_find_pending(struct counter_moves *moves, const struct session *session,
			       const struct journal *journal, struct diag *diag);
void counter_moves_apply(const struct counter_moves *moves, struct slots *slots);
void counter_moves_free(struct counter_moves *moves);
