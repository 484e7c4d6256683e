/* Clauses: one family's view of the loaded chains. A clause is a union of boxes and what to do
 * with a packet inside them: some steps, then an ending. Most rules give one.
 *
 * Clauses come in blocks. Block 0 is where a packet starts. Any other is a chain, a layer of
 * tallies.c, or a tail: the rest of a rule, whose matches have to wait until its earlier steps have
 * run. */
#pragma once

#include "compiler/lower/condition.h"

enum step_kind {
	STEP_COUNT,	/* adds to counter .index */
	STEP_STATEMENT, /* runs .term of .rule, whose counter is .index. If it is false, as END_ON.
			 */
	STEP_CALL,	/* runs block .index, which may return */
	STEP_ENTER,	/* runs the base chain in block .index, which may hold an accept */
	STEP_TALLY, /* runs the layer in block .index, and those below, for clauses up to .rank */
	STEP_TRIM,  /* cuts the padding off */
};

struct step {
	enum step_kind kind;
	uint32_t index;
	const struct rule *rule;
	const struct term *term;
	uint32_t rank;
};

static inline bool step_runs_block(const struct step *step)
{
	return step->kind == STEP_CALL || step->kind == STEP_ENTER || step->kind == STEP_TALLY;
}

enum ending {
	END_ON,	     /* with the next stage if .goes_on, else with what follows the block */
	END_VERDICT, /* .action decides */
	END_HOLD,    /* .action accepts, unless a later base chain sees the packet */
	END_HELD,    /* the latest such action decides */
	END_RETURN,
	END_TAIL,  /* block .tail runs, and is followed by what END_ON would be */
	END_LAYER, /* the layer in block .tail runs */
	END_NONE,  /* the last step has decided */
};

#define SOME_DERIVED_WORD (1u << KEY_DERIVED)

struct clause {
	const struct place *place;
	struct slice boxes; /* never empty */
	struct slice steps;
	/* The condition that the boxes spell out, if clauses.keeps_conditions. With no .factors,
	 * its one box will do. */
	const struct factor *factors;
	const struct box_list *tuples;
	uint32_t n_factors;
	uint32_t words; /* a bit for each fixed word that a box tests, and SOME_DERIVED_WORD */
	union {
		action_word action; /* plain */
		uint32_t tail;
		uint32_t rank; /* if .is_deferred */
	};
	uint8_t ending;
	bool goes_on;	   /* a packet may need the later clauses of the block too */
	bool only_counts;  /* and then goes on */
	bool is_deferred;  /* to a layer */
	bool stands_alone; /* in its stage, which so needs no match */
	bool changes, sees_changes;
};

struct block {
	struct slice clauses, stages;
	struct clause otherwise; /* with no boxes: for a packet that no other clause decides */
	bool closed;		 /* a clause took every packet, and became .otherwise */
};

/* Starts zeroed, but for the first three members. */
struct clauses {
	struct derivations derivations;
	size_t product_max; /* boxes that a clause may take beyond the length of its lists */
	bool keeps_conditions;

	VEC(struct block) blocks;
	uint32_t open_block; /* each is opened once */
	VEC(struct clause) list;
	VEC(struct step) steps;
	struct box_list boxes;
};

/* Appends @clause to the open block, with the boxes of @condition. Returns 0, -ENOMEM, or -E2BIG
 * past BOXES_MAX. */
int clauses_add(struct clauses *clauses, const struct condition *condition, struct clause clause);

/* Those of all its boxes. */
static inline struct bounds clause_bounds(const struct clauses *clauses,
					  const struct clause *clause)
{
	const struct bounds first = box_bounds(&clauses->boxes, clause->boxes.first);
	const struct bounds last = box_bounds(&clauses->boxes, slice_end(clause->boxes) - 1);

	return (struct bounds){ first.at, last.at + last.count - first.at };
}
