/* From a list of rows to the nodes that take a packet through those it matches, in order. */
#pragma once

#include "compiler/plan/rows.h"

/* A row, with a bit for each test that no branch so far has answered. */
struct open_row {
	const struct row *row;
	uint64_t open;
};

struct open_rows {
	const struct open_row *at;
	size_t count;
};

/* What bounds the planning of one policy. Starts zeroed. */
struct effort {
	size_t work;
	unsigned int depth;
};

/* Starts zeroed after .is_one_of_many. */
struct decision {
	struct graph *graph;
	struct effort *effort;
	/* The target for a packet that has passed the row's tests, all but the late ones. */
	int (*follow)(struct decision *decision, const struct row *row, int rest);
	unsigned int pick_word; /* the first of PICK_LISTS_MAX that it may use */
	bool is_one_of_many;	/* chains, so that its nodes will be read from memory */

	struct arena scratch; /* for the caller to free */
	struct digest_map known;
};

/* A shorter list needs no words for a pick. */
#define PICKED_ROWS_MIN 13

/* @next is for the packets that are left at the end. Gives -E2BIG if the effort is spent. */
int decide_rows(struct decision *decision, const struct row *rows, size_t count, int next);

/* For merge.c. An @allowance of 0 stands for a fresh one. Merging gives -EAGAIN if it cannot. */
int decide(struct decision *decision, struct open_rows rows, size_t allowance, int next);
int decide_by_merging(struct decision *decision, struct open_rows rows, int next);
int effort_spend(struct effort *effort, size_t work);

/* The open test of @row on @input, or -1. */
int open_test_on(struct open_row row, const struct input *input);
/* What copying the row costs. */
uint32_t open_row_weight(struct open_row row);
size_t open_rows_weight(struct open_rows rows);

static inline struct open_row open_row_answered(struct open_row row, int test)
{
	if (test >= 0)
		row.open &= ~(1ULL << test);
	return row;
}

/* Whether no packet gets past it. */
static inline bool open_row_hides(struct open_row row)
{
	return !row.open && !row.row->n_late && row.row->stops;
}

#define for_each_open_test(test, row)                                                     \
	for (uint64_t bits = (row).open, test; bits && (test = __builtin_ctzll(bits), 1); \
	     bits &= bits - 1)
