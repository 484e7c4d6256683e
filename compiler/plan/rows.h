/* Rows: clauses as the planner sees them, each a few tests that a packet must all pass.
 *
 * Most tests can be made at any time, so that one branch answers them for many rows. A late one
 * waits for its row's turn: an earlier rule may change its answer, or it is too large to share. */
#pragma once

#include "compiler/lower/clauses.h"
#include "compiler/plan/graph.h"

/* Something to branch on: words of the key, words that ops derive, or the class of such a value
 * among the long lists that the rules hold against it. */
struct input {
	struct lane lane;
	unsigned int n_ops;
	struct op ops[LANE_WORDS_MAX];
	u128 max;
	bool can_change;
	const struct search *classes;

	uint32_t tally; /* scratch for those who count rows; 0 between uses */
};

/* Equal tests are one test. */
struct test {
	struct input *input;
	struct values values;
	double share; /* of the input's values */
};

#define ROW_TESTS_MAX 64

/* One of the first three members is set. */
struct late_test {
	const struct test *test;
	const struct box_list *boxes; /* one of which must hold the packet */
	const struct term *in_live_set;
	bool negated;
};

struct row {
	const struct clause *clause; /* NULL for a box of a concatenation */
	struct test **tests;
	struct late_test *late;
	uint8_t n_tests, n_late;
	bool is_never; /* true of any packet */
	bool stops;    /* a packet that passes its tests needs no later row */
};

/* Starts zeroed, but for the first two members. */
struct row_maker {
	struct graph *graph;
	const struct clauses *clauses;
	bool sets_dscp, sets_ether; /* some rule does */

	VEC(void *) inputs, tests; /* by pointer, since rows point at them too */
	VEC(struct listed) lists;
	struct digest_map input_numbers, test_numbers, list_numbers;
};

/* These return 0, -ENOMEM, or -E2BIG. The lists of every clause that is to have a row are noted
 * first, and then classified. */
int rows_note_lists(struct row_maker *maker, const struct clause *clause);
int rows_classify_lists(struct row_maker *maker);
int row_of_clause(struct row *row, struct row_maker *maker, const struct clause *clause);
int row_of_box(struct row *row, struct row_maker *maker, struct bounds box);

/* The word at which the input's value starts, once the nodes of input_fetch() have run. */
unsigned int input_word(const struct input *input);
unsigned int input_count_words(const struct input *input);
int input_fetch(struct graph *graph, const struct input *input, int next);
int test_branch(struct graph *graph, const struct test *test, int passed, int failed);
