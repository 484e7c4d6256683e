/* A reproducible stream of inserts and deletes, drawn from a list of boxes.
 *
 * As in the TabTree paper, the boxes are shuffled, and inserts are mixed with as many deletes. Half
 * of the boxes are installed at the start. Each keeps its result from the whole list. */
#pragma once

#include "compiler/base/arena.h"
#include "compiler/tables/boxes.h"

#define CHURN_BATCH 1024u

struct churn {
	const struct boxes *all;
	uint32_t *order; /* indexes of boxes; the first .n_in are installed */
	size_t n_in;
	uint64_t turn;

	struct boxes batch; /* the latest updates */
	bool inserts[CHURN_BATCH];
};

/* @all must have a box. These return 0 or -ENOMEM. */
int churn_start(struct churn *churn, struct arena *arena, const struct boxes *all);
/* Lists the boxes that are installed after the latest batch, in order. */
int churn_snapshot(const struct churn *churn, struct arena *arena, struct boxes *boxes);

void churn_next_batch(struct churn *churn);
