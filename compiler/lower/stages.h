/* Stages: runs of clauses that one first-match lookup can decide.
 *
 * A packet that matches a clause without being decided continues at the next stage. So no later
 * clause of the same stage may match that packet, or test something that the clause changed. A
 * stage also ends at the end of its block, and before it would test more than DIMS_MAX words. */
#pragma once

#include "compiler/lower/clauses.h"

struct stage {
	struct slice clauses;
	uint32_t words; /* a bit for each fixed word that it tests */
	unsigned int n_derived;
	uint32_t derived[DIMS_MAX]; /* derived[i] is computed into key word KEY_DERIVED + i */
};

struct stages {
	struct stage *at;
	size_t count, room;
};

/* Cuts the clauses into stages, and may reorder clauses that only count. These three functions
 * return 0 or -ENOMEM. */
int stages_cut(struct stages *stages, struct arena *arena, struct clauses *clauses);

/* Builds an engine's input for @stage. A box's result is the index of its clause in the stage. */
int boxes_of_stage(struct boxes *boxes, struct arena *arena, const struct clauses *clauses,
		   const struct stage *stage);

/* Builds an engine's input for @lookup, and lists the words that it reads in @inputs. The caller
 * must compute derived word i of those into KEY_SCRATCH + i. */
int boxes_of_lookup(struct boxes *boxes, struct stage *inputs, struct arena *arena,
		    const struct derivations *derivations, const struct derived *lookup);
