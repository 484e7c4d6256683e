/* From one family's blocks to nodes: what follows a match, and where jumps lead back to. */
#pragma once

#include "compiler/emit/emit.h"
#include "compiler/plan/decide.h"

/* Starts zeroed, but for the first two members and .graph.data.arena. */
struct planner {
	struct emitter *emitter;
	const struct lowering *lowering;
	struct graph graph;
	struct effort effort;
	struct digest_map params; /* 1 + their offsets in the data */
	uint32_t forest_words;	  /* the fixed words of the key that forests read */
	bool starts_with_forest[FAMILIES];
};

/* Gives the family's first target, or -E2BIG if it cannot be planned. */
int flow_of_family(struct planner *planner, enum family family);
