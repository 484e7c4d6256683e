/* Keeps each rule's counters when an update changes their identities. That happens to identical
 * rules (compiler/update/twins.h). Old and new rules are paired by handle. */
#pragma once

#include "compiler/update/journal.h"
#include "loader/instance/counters.h"

/* Maps the running policy's counter identities to the updated policy's. Starts zeroed. */
struct counter_moves {
	struct arena arena;
	VEC(struct counter_move) all; /* sorted by .from */
};

/* Finds the moves for an update that compiled @image. */
int counter_moves_find(struct counter_moves *moves, const struct session *session,
		       const struct image *image, struct diag *diag);
/* Finds the moves for an update that only extends @journal. Fails with -EAGAIN if the update needs
 * a full compile. */
int counter_moves_find_pending(struct counter_moves *moves, const struct session *session,
			       const struct journal *journal, struct diag *diag);
void counter_moves_apply(const struct counter_moves *moves, struct slots *slots);
void counter_moves_free(struct counter_moves *moves);
