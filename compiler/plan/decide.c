/* A decision tree with a budget. A branch on one input answers the tests of all rows on it, but
 * copies the rows that do not test it into every part:
 *
 *   r0: tcp, port 22      protocol  tcp:   r0 port 22, r1 port 80, r2 from A
 *   r1: tcp, port 80                other: r2 from A
 *   r2: from A
 *
 * Copies multiply, so each list has an allowance that its parts share. Where no branch fits it, the
 * list is cut in pieces that run one after the other, or merged (merge.c). */
#include "compiler/plan/decide.h"

#include "compiler/plan/partition.h"

/* These limit planning to a few seconds, and to about a megabyte of stack. */
#define WORK_MAX (1u << 26)
#define DEPTH_MAX 1024

/* Allowances, as multiples of a list's weight. Large copies would evict each other from the
 * cache. */
#define SMALL_ALLOWANCE 12
#define SMALL_ALLOWANCE_MAX 1024
#define LARGE_ALLOWANCE 2

#define SHORT_ROWS_MAX 32

#define INPUTS_TRIED 3
/* In a long list, branch only on an input that at least one in this many rows tests. */
#define LEAST_POPULARITY 8

#define RANGES_PER_WEIGHT 8

int effort_spend(struct effort *effort, size_t work)
{
	effort->work += work;
	return effort->work > WORK_MAX || effort->depth > DEPTH_MAX ? -E2BIG : 0;
}

/* Returns the index of @row's open test on @input, or -1. */
static int open_test_on(struct open_row row, const struct input *input)
{
	for_each_open_test(test, row) if (row.row->tests[test]->input == input) return (int)test;
	return -1;
}

/* Returns the cost of copying the row. */
static uint32_t open_row_weight(struct open_row row)
{
	size_t ranges = 0;

	for_each_open_test(test, row) ranges += row.row->tests[test]->values.count;
	return 1 + ranges / RANGES_PER_WEIGHT;
}

static size_t open_rows_weight(struct open_rows rows)
{
	size_t weight = 0;

	vec_for_each(row, &rows)
		weight += open_row_weight(*row);
	return weight;
}

static void note_place(const struct tree_builder *tree_builder, const struct row *row)
{
	if (row->clause)
		tree_builder->graph->place = row->clause->place;
}

static int decide_one(struct tree_builder *tree_builder, struct open_row row, int next)
{
	int target = tree_builder->follow(tree_builder, row.row, next);

	note_place(tree_builder, row.row);
	/* Words of the key are tested first, since they need no fetching. */
	for (int fetched = 1; fetched >= 0; fetched--) {
		for (unsigned int i = row.row->n_tests; i--;) {
			const struct test *test = row.row->tests[i];

			if (row.open >> i & 1 &&
			    (test->input->n_ops || test->input->classes) == fetched)
				target = test_branch(tree_builder->graph, test, target, next);
		}
	}
	return target;
}

/* Scores an input as the next branch. A CPU predicts a branch on the protocol badly, unless the
 * port is already known. So the protocol comes last, except in lists so long or so rarely used that
 * memory reads cost more than mispredictions. */
static uint32_t score_of(const struct tree_builder *tree_builder, const struct input *input,
			 size_t n_rows)
{
	if (input->lane.word == KEY_L4PROTO && n_rows <= SHORT_ROWS_MAX &&
	    !tree_builder->is_one_of_many)
		return 1;
	return 2 * input->tally + !(input->n_ops || input->classes);
}

/* Finds the inputs that most rows test, best first. Of equal ones, the earliest wins. */
static void find_popular(const struct tree_builder *tree_builder, struct open_rows rows,
			 struct input **best)
{
	uint32_t scores[INPUTS_TRIED + 1] = { 0 };

	vec_for_each(row, &rows)
		for_each_open_test(test, *row) row->row->tests[test]->input->tally++;
	vec_for_each(row, &rows) {
		for_each_open_test(test, *row)
		{
			struct input *input = row->row->tests[test]->input;
			const uint32_t tally = input->tally;
			const uint32_t score = score_of(tree_builder, input, rows.count);
			size_t place = INPUTS_TRIED;

			input->tally = 0;
			if (!tally ||
			    (rows.count > SHORT_ROWS_MAX && tally * LEAST_POPULARITY < rows.count))
				continue;
			for (; place && scores[place - 1] < score; place--) {
				scores[place] = scores[place - 1];
				best[place] = best[place - 1];
			}
			scores[place] = score;
			best[place] = input;
		}
	}
}

static int decide_parts(struct tree_builder *tree_builder, struct partition *partition,
			struct arena *scratch, const struct open_row *answered, size_t allowance,
			int next)
{
	int *targets = arena_new(scratch, int, partition->parts.count);
	struct cuts cuts = partition->cuts;
	VEC(struct open_row) rows = { 0 };

	if (!targets)
		return -ENOMEM;
	for (size_t i = 0; i < partition->parts.count; i++) {
		const struct part *part = &partition->parts.at[i];

		rows.count = 0;
		for (uint32_t j = part->members.first; j < slice_end(part->members); j++)
			TRY(vec_push(scratch, &rows, answered[partition->indexes.at[j]]));
		targets[i] = decide(tree_builder, (struct open_rows){ rows.at, rows.count },
				    allowance * part->weight / MAX(partition->weight, 1), next);
		TRY(targets[i]);
	}
	partition->cuts.count = 0;
	vec_for_each(cut, &cuts)
		TRY(cuts_add(&partition->cuts, scratch, cut->from, targets[cut->target]));
	return 0;
}

/* Returns -EAGAIN if the parts would exceed the allowance. */
static int branch_on(struct tree_builder *tree_builder, struct open_rows rows,
		     const struct input *input, size_t allowance, int next)
{
	AUTO_ARENA struct arena scratch = { 0 };
	struct open_row *answered = arena_new(&scratch, struct open_row, rows.count);
	struct member *members = arena_new(&scratch, struct member, rows.count);
	struct partition partition = { 0 };
	int error;

	if (!answered || !members)
		return -ENOMEM;
	for (size_t i = 0; i < rows.count; i++) {
		const int test = open_test_on(rows.at[i], input);

		answered[i] = open_row_answered(rows.at[i], test);
		members[i] =
			(struct member){ test < 0 ? NULL : &rows.at[i].row->tests[test]->values,
					 open_row_weight(answered[i]),
					 open_row_hides(answered[i]) };
	}
	error = partition_make(&partition, &scratch, members, rows.count, input->max, allowance);
	TRY(effort_spend(tree_builder->effort, partition.work));
	TRY(error == -E2BIG ? -EAGAIN : error);
	TRY(decide_parts(tree_builder, &partition, &scratch, answered, allowance, next));
	if (partition.cuts.count == 1)
		return partition.cuts.at->target;
	note_place(tree_builder, rows.at->row);
	return input_fetch(tree_builder->graph, input,
			   graph_branch(tree_builder->graph, input_word(input),
					input_count_words(input), partition.cuts));
}

static int decide_in_two(struct tree_builder *tree_builder, struct open_rows rows, size_t n_first,
			 size_t allowance, int next)
{
	const struct open_rows first = { rows.at, n_first };
	const struct open_rows second = { rows.at + n_first, rows.count - n_first };
	const size_t share = allowance * open_rows_weight(first) / open_rows_weight(rows);

	return decide(tree_builder, first, share,
		      decide(tree_builder, second, allowance - share, next));
}

static int decide_anew(struct tree_builder *tree_builder, struct open_rows rows, size_t allowance,
		       int next)
{
	struct input *popular[INPUTS_TRIED + 1] = { 0 };
	size_t n_answered = 0;
	int target = -EAGAIN;

	while (n_answered < rows.count && !rows.at[n_answered].open)
		n_answered++;
	if (n_answered) {
		target = decide(tree_builder,
				(struct open_rows){ rows.at + n_answered, rows.count - n_answered },
				allowance, next);
		while (n_answered-- && target >= 0)
			target = decide_one(tree_builder, rows.at[n_answered], target);
		return target;
	}
	find_popular(tree_builder, rows, popular);
	for (size_t i = 0; target == -EAGAIN && i < INPUTS_TRIED && popular[i]; i++)
		target = branch_on(tree_builder, rows, popular[i], allowance, next);
	if (target == -EAGAIN && rows.count >= PICKED_ROWS_MIN)
		target = decide_by_merging(tree_builder, rows, next);
	if (target == -EAGAIN)
		target = decide_in_two(tree_builder, rows, rows.count / 2, allowance, next);
	return target;
}

static size_t fresh_allowance(size_t weight)
{
	return MAX(MIN(SMALL_ALLOWANCE * weight, SMALL_ALLOWANCE_MAX), LARGE_ALLOWANCE * weight);
}

int decide(struct tree_builder *tree_builder, struct open_rows rows, size_t allowance, int next)
{
	uint32_t *known;
	u128 digest;
	int target;

	for (size_t i = 0; i < rows.count; i++)
		if (open_row_hides(rows.at[i]))
			rows.count = i + 1;
	if (!rows.count || next < 0)
		return next;
	TRY(effort_spend(tree_builder->effort, rows.count));
	if (rows.count == 1)
		return decide_one(tree_builder, *rows.at, next);
	digest = digest_add(next, rows.at, rows.count * sizeof(*rows.at));
	known = digest_map_at(&tree_builder->scratch, &tree_builder->known, digest);
	if (!known || *known)
		return known ? (int)*known : -ENOMEM;
	allowance = allowance ?: fresh_allowance(open_rows_weight(rows));
	tree_builder->effort->depth++;
	target = decide_anew(tree_builder, rows, allowance, next);
	tree_builder->effort->depth--;
	TRY(target);
	known = digest_map_at(&tree_builder->scratch, &tree_builder->known, digest);
	if (!known)
		return -ENOMEM;
	*known = target;
	return target;
}

int decide_rows(struct tree_builder *tree_builder, const struct row *rows, size_t count, int next)
{
	struct open_row *open = arena_new(&tree_builder->scratch, struct open_row, count);
	size_t n_open = 0;

	if (!open)
		return -ENOMEM;
	for (const struct row *row = rows; row < rows + count; row++)
		if (!row->is_never)
			open[n_open++] = (struct open_row){ row, low_bits(row->n_tests) };
	return decide(tree_builder, (struct open_rows){ open, n_open }, 0, next);
}
