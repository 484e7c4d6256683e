/* The lowering: from the chains in scope to each family's clauses and stages. No engine is
 * involved yet. */
#pragma once

#include "compiler/lower/image_meta.h"
#include "compiler/lower/matches.h"
#include "compiler/lower/stages.h"

/* Starts zeroed, but for .image_meta and .for_plan. Must not move. */
struct lowering {
	struct arena arena;
	struct image_meta *image_meta;
	bool for_plan; /* the clauses are to keep their conditions */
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
