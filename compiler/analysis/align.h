/* Pairs the steps of two flows, as a text diff pairs lines. A packet that hits only paired steps
 * takes the same path through both. */
#pragma once

#include "compiler/analysis/flow.h"

struct alignment {
	uint32_t *twins[2]; /* by step: an equivalent step of the other flow, or NO_INDEX */
	bool *is_paired[2]; /* by step: it is paired with its twin, in the same order */
};

/* Whether a step can affect a verdict or any state. */
static inline bool step_matters(const struct flow_step *step)
{
	return step->move <= MOVE_STATE && step->bound;
}

/* Returns 0 or -ENOMEM. */
int flows_align(struct alignment *alignment, struct arena *arena, const struct flow flows[2]);
