/* The lowering: turns the loaded chains into clauses and stages for each family. It runs before any
 * engine. */
#pragma once

#include "compiler/lower/image_meta.h"
#include "compiler/lower/matches.h"
#include "compiler/lower/stages.h"

/* Set .image_meta and .for_plan, and zero the rest. Must not move. */
struct lowering {
	struct arena arena;
	struct image_meta *image_meta;
	bool for_plan; /* clauses keep their conditions for the planner */
	bool checks_lease;
	struct scope scope;
	struct lists lists;
	struct classes classes;
	struct clauses clauses[FAMILIES];
	struct stages stages[FAMILIES];
};

#define AUTO_LOWERING CLEANUP(lowering_free)

int policy_lower(struct lowering *lowering, const struct policy *policy,
		 const struct image_meta *image_meta, const struct compile_options *options,
		 struct diag *diag);

static inline void lowering_free(struct lowering *lowering)
{
	arena_free(&lowering->arena);
}
