/* Stages: runs of clauses that one first match can decide.
 *
 * A packet that a clause does not decide goes on at the next stage, so no later clause of the
 * same stage may hold it, or test what the first one changed. A stage also ends with its block,
 * and when its words would pass DIMS_MAX. */
#pragma once

#include "compiler/lower/clauses.h"

struct stage {
	struct slice clauses;
	uint32_t words; /* a bit for each fixed word that it tests */
	unsigned int n_derived;
	uint32_t derived[DIMS_MAX]; /* each goes to KEY_DERIVED + its index here */
};

struct stages {
	struct stage *at;
	size_t count, room;
};

/* May reorder clauses that only count. This and the two below return 0 or -ENOMEM. */
int stages_cut(struct stages *stages, struct arena *arena, struct clauses *clauses);

/* An engine's input. A box's result is the index of its clause in the stage. */
int boxes_of_stage(struct boxes *boxes, struct arena *arena, const struct clauses *clauses,
		   const struct stage *stage);

/* Also sets the words of @inputs. Its derived ones must be put at KEY_SCRATCH + their index. */
int boxes_of_lookup(struct boxes *boxes, struct stage *inputs, struct arena *arena,
		    const struct derivations *derivations, const struct derived *lookup);
