/* Rows: the planner's form of clauses. A row is a few tests that a packet must all pass.
 *
 * Most tests can run at any time, so one branch can answer them for many rows. A late test runs
 * only when its row is reached, because an earlier rule may change its answer or it is too large to
 * share. */
#pragma once

#include "compiler/lower/clauses.h"
#include "compiler/plan/graph.h"

/* A value to branch on: fixed key words, derived words, or the class of such a value. A class says
 * which of the long lists on that input contain the value. */
struct input {
	struct lane lane;
	unsigned int n_ops;
	struct op ops[LANE_WORDS_MAX];
	u128 max;
	bool can_change;
	const struct search *classes;

	uint32_t tally; /* scratch for counting rows; 0 between uses */
};

/* Tests whether an input has one of .values. Equal tests are shared. */
struct test {
	struct input *input;
	struct values values;
	double share; /* the fraction of the input's values that pass */
};

#define ROW_TESTS_MAX 64

/* Exactly one of .test, .boxes and .in_live_set is set. */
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
	bool is_never; /* no packet matches it */
	bool stops;    /* a packet that passes its tests needs no later row */
};

/* Set .graph and .clauses, and zero the rest. */
struct row_maker {
	struct graph *graph;
	const struct clauses *clauses;
	bool sets_dscp, sets_ether; /* some rule rewrites that field */

	VEC(void *) inputs, tests; /* by pointer, since rows point at them too */
	VEC(struct listed) lists;
	struct digest_map input_numbers, test_numbers, list_numbers;
};

/* These return 0, -ENOMEM, or -E2BIG. Call rows_note_lists() for every clause that will get a row,
 * then rows_classify_lists(), and only then make rows. */
int rows_note_lists(struct row_maker *maker, const struct clause *clause);
int rows_classify_lists(struct row_maker *maker);
int row_of_clause(struct row *row, struct row_maker *maker, const struct clause *clause);
int row_of_box(struct row *row, struct row_maker *maker, struct bounds box);

/* The word at which the input's value starts, once the nodes of input_fetch() have run. */
unsigned int input_word(const struct input *input);
unsigned int input_count_words(const struct input *input);
int input_fetch(struct graph *graph, const struct input *input, int next);
int test_branch(struct graph *graph, const struct test *test, int passed, int failed);
