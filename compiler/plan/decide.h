/* Builds the decision tree that takes a packet, in order, through the rows that it matches. */
#pragma once

#include "compiler/plan/rows.h"

/* A row, with a bit for each open test: one that no branch has answered yet. */
struct open_row {
	const struct row *row;
	uint64_t open;
};

struct open_rows {
	const struct open_row *at;
	size_t count;
};

/* The work and recursion depth spent on planning one policy, which are limited. Starts zeroed. */
struct effort {
	size_t work;
	unsigned int depth;
};

/* Set the members up to .is_one_of_many, and zero the rest. */
struct tree_builder {
	struct graph *graph;
	struct effort *effort;
	/* Returns the target for a packet that has passed all but the row's late tests. */
	int (*follow)(struct tree_builder *tree_builder, const struct row *row, int rest);
	unsigned int pick_word; /* the first of PICK_LISTS_MAX words that it may use */
	bool is_one_of_many;	/* there are many chains, so its nodes will be read from records */

	struct arena scratch; /* for the caller to free */
	struct digest_map known;
};

/* A shorter list is never merged, so it needs no words for a pick. */
#define PICKED_ROWS_MIN 13

/* Returns the first target. Undecided packets go to @next. Returns -E2BIG if it takes too long. */
int decide_rows(struct tree_builder *tree_builder, const struct row *rows, size_t count, int next);

/* For merge.c. An @allowance of 0 means the default for @rows. decide_by_merging() returns -EAGAIN
 * if the rows cannot be merged. */
int decide(struct tree_builder *tree_builder, struct open_rows rows, size_t allowance, int next);
int decide_by_merging(struct tree_builder *tree_builder, struct open_rows rows, int next);
int effort_spend(struct effort *effort, size_t work);

static inline struct open_row open_row_answered(struct open_row row, int test)
{
	if (test >= 0)
		row.open &= ~(1ULL << test);
	return row;
}

/* Whether every packet stops at this row, so that later rows are unreachable. */
static inline bool open_row_hides(struct open_row row)
{
	return !row.open && !row.row->n_late && row.row->stops;
}

#define for_each_open_test(test, row)                                                     \
	for (uint64_t bits = (row).open, test; bits && (test = __builtin_ctzll(bits), 1); \
	     bits &= bits - 1)
