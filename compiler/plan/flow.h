/* Plans one family's control flow: turns its blocks, steps, jumps and returns into graph nodes. */
#pragma once

#include "compiler/emit/emit.h"
#include "compiler/plan/decide.h"

/* Set .emitter, .lowering and .graph.data.arena, and zero the rest. */
struct planner {
	struct emitter *emitter;
	const struct lowering *lowering;
	struct graph graph;
	struct effort effort;
	struct digest_map params; /* for statement parameters: 1 + their offset in the data */
	uint32_t forest_words;	  /* the fixed words of the key that forests read */
	bool starts_with_forest[FAMILIES];
};

/* Returns the family's first target, or -E2BIG if it cannot be planned. */
int flow_of_family(struct planner *planner, enum family family);
