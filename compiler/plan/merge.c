/* Plans rows that alternate between inputs, which a tree could hold only by copying them all.
 *
 * Each row is filed under its most selective test. One lookup for each input gives the rows there
 * that the packet may match, as a list in their order. A pick then takes the earliest head of those
 * lists, again and again, until a row decides or the lists are empty:
 *
 *   r0: from A, limit      source A:  r0, r2      A packet from A to port 53 tries r0, r1, r2.
 *   r1: port 53, log       port 53:   r1          Any other tries at most two of them.
 *   r2: from A, drop
 *
 * So the cost grows with the inputs and with the rows that match, and not with the rest. */
#include "compiler/plan/decide.h"

#include <math.h>

#include "compiler/plan/partition.h"

/* The most candidates in all lists, as a multiple of the count of rows and their ranges. */
#define CANDIDATES_PER_ROW 16

struct group {
	const struct input *input; /* NULL for the rows that have no open test */
	struct partition partition;
	VEC(uint32_t) rows;
	VEC(uint32_t) heads; /* for each part, the first link of its list */
};

/* A node of a candidate list. Lists with the same tail share it. Link 0 ends every list. */
struct link {
	uint32_t row, next;
	uint32_t number; /* of its candidate */
};

struct merger {
	struct tree_builder *tree_builder;
	struct arena *scratch;
	struct open_rows rows;
	int *test_of_row; /* -1 if it has no open test */
	uint8_t *group_of_row;
	size_t n_groups, n_runs;
	struct group groups[PICK_LISTS_MAX];
	VEC(struct link) links;
	struct digest_map link_numbers, range_tallies;
};

/* Adds @more to the tally of each of the test's first ranges, and returns the highest. */
static int ranges_tally(struct merger *merger, const struct test *test, uint32_t more)
{
	uint32_t highest = 0;

	for (size_t i = 0; i < MIN(test->values.count, SHORT_LIST_MAX); i++) {
		uint32_t *tally =
			digest_map_at(merger->scratch, &merger->range_tallies,
				      digest_add((uintptr_t)test->input, &test->values.at[i],
						 sizeof(struct range)));

		if (!tally)
			return -ENOMEM;
		*tally += more;
		highest = MAX(highest, *tally);
	}
	return (int)highest;
}

/* Chooses the row's most selective test: the one that fewest other rows are likely to pass too. It
 * counts the rows that name the same range, and estimates those that overlap by chance. */
static int choose_test(struct merger *merger, size_t index)
{
	const struct open_row row = merger->rows.at[index];
	double least = INFINITY;

	merger->test_of_row[index] = -1;
	for_each_open_test(test, row)
	{
		const int tally = ranges_tally(merger, row.row->tests[test], 0);
		const double company = tally + row.row->tests[test]->share * merger->rows.count;

		TRY(tally);
		if (company < least) {
			least = company;
			merger->test_of_row[index] = (int)test;
		}
	}
	return 0;
}

static int choose_tests(struct merger *merger)
{
	vec_for_each(row, &merger->rows)
		for_each_open_test(test, *row) TRY(ranges_tally(merger, row->row->tests[test], 1));
	for (size_t i = 0; i < merger->rows.count; i++)
		TRY(choose_test(merger, i));
	return 0;
}

static int file_rows(struct merger *merger)
{
	for (uint32_t i = 0; i < merger->rows.count; i++) {
		const int test = merger->test_of_row[i];
		const struct input *input =
			test < 0 ? NULL : merger->rows.at[i].row->tests[test]->input;
		size_t group = 0;

		while (group < merger->n_groups && merger->groups[group].input != input)
			group++;
		if (group == PICK_LISTS_MAX)
			return -EAGAIN;
		merger->n_groups += group == merger->n_groups;
		merger->n_runs += !i || merger->group_of_row[i - 1] != group;
		merger->groups[group].input = input;
		merger->group_of_row[i] = group;
		TRY(vec_push(merger->scratch, &merger->groups[group].rows, i));
	}
	return 0;
}

static int decide_run_by_run(const struct merger *merger, int next)
{
	for (size_t end = merger->rows.count, first; end; end = first) {
		first = end - 1;
		while (first && merger->group_of_row[first - 1] == merger->group_of_row[first])
			first--;
		next = decide(merger->tree_builder,
			      (struct open_rows){ merger->rows.at + first, end - first }, 0, next);
	}
	return next;
}

static struct open_row answered(const struct merger *merger, uint32_t row)
{
	return open_row_answered(merger->rows.at[row], merger->test_of_row[row]);
}

static int link_before(struct merger *merger, uint32_t row, uint32_t *head)
{
	uint32_t *number = digest_map_at(merger->scratch, &merger->link_numbers,
					 digest_of_number((uint64_t)row << 32 | *head));

	if (!number)
		return -ENOMEM;
	if (!*number) {
		*number = merger->links.count;
		TRY(vec_push(merger->scratch, &merger->links, (struct link){ row, *head }));
	}
	*head = *number;
	return 0;
}

static int group_list(struct merger *merger, struct group *group)
{
	struct member *members = arena_new(merger->scratch, struct member, group->rows.count);
	struct partition *partition = &group->partition;
	size_t size = merger->rows.count;
	int error;

	if (!members)
		return -ENOMEM;
	for (size_t i = 0; i < group->rows.count; i++) {
		const uint32_t row = group->rows.at[i];

		members[i] = (struct member){ NULL, 1, open_row_hides(answered(merger, row)) };
		if (!group->input)
			continue;
		members[i].values =
			&merger->rows.at[row].row->tests[merger->test_of_row[row]]->values;
		size += members[i].values->count;
	}
	error = partition_make(partition, merger->scratch, members, group->rows.count,
			       group->input ? group->input->max : 0, CANDIDATES_PER_ROW * size);
	TRY(effort_spend(merger->tree_builder->effort, partition->work));
	TRY(error == -E2BIG ? -EAGAIN : error);
	vec_for_each(part, &partition->parts) {
		uint32_t head = 0;

		for (uint32_t i = slice_end(part->members); i-- > part->members.first;)
			TRY(link_before(merger, group->rows.at[partition->indexes.at[i]], &head));
		TRY(vec_push(merger->scratch, &group->heads, head));
	}
	return 0;
}

/* Numbers the links by their rows, and the end last. */
static int links_number(struct merger *merger)
{
	uint32_t *starts = arena_new(merger->scratch, uint32_t, merger->rows.count + 2);

	if (!starts)
		return -ENOMEM;
	vec_for_each(link, &merger->links)
		starts[link->row + 1]++;
	for (size_t row = 0; row < merger->rows.count; row++)
		starts[row + 1] += starts[row];
	vec_for_each(link, &merger->links)
		link->number = starts[link->row]++;
	return 0;
}

/* Each cut of a pick encodes a struct candidate: .from is list << 32 | the next one's number. */
static int pick_fill(struct merger *merger, int pick, const int *target_of_row)
{
	struct graph *graph = merger->tree_builder->graph;

	for (size_t i = 0; i < merger->links.count; i++)
		TRY(graph_add_cut(graph, pick, (struct cut){ 0 }));
	vec_for_each(link, &merger->links)
		graph_node(graph, pick)->cuts.at[link->number] =
			(struct cut){ (uint64_t)merger->group_of_row[link->row] << 32 |
					      merger->links.at[link->next].number,
				      target_of_row[link->row] };
	return 0;
}

/* The worst case walks the slowest list of every group. */
static struct path_cost pick_cost(const struct merger *merger, const int *target_of_row, int next)
{
	const struct graph *graph = merger->tree_builder->graph;
	struct path_cost cost = graph_cost(graph, next);

	for (const struct group *group = merger->groups; group < merger->groups + merger->n_groups;
	     group++) {
		struct path_cost slowest = { 0 };

		vec_for_each(head, &group->heads) {
			struct path_cost list = { 0 };

			for (uint32_t i = *head; i; i = merger->links.at[i].next)
				list = cost_join(
					graph_cost(graph, target_of_row[merger->links.at[i].row]),
					list);
			if (list.steps > slowest.steps)
				slowest = list;
		}
		cost = cost_join(slowest, cost);
	}
	return cost;
}

static int group_look_up(struct merger *merger, size_t index, int next)
{
	const unsigned int word = merger->tree_builder->pick_word + index;
	struct graph *graph = merger->tree_builder->graph;
	const struct group *group = &merger->groups[index];
	const struct input *input = group->input;
	struct cuts cuts = { 0 };
	struct search search;

	vec_for_each(cut, &group->partition.cuts)
		TRY(cuts_add(&cuts, merger->scratch, cut->from,
			     merger->links.at[group->heads.at[cut->target]].number));
	if (!input)
		return graph_set(graph, word, merger->links.at[*group->heads.at].number, next);
	TRY(search_write(&search, &graph->data, cuts, input_count_words(input), false));
	return input_fetch(graph, input,
			   graph_lookup(graph, &search, input_word(input), word, next));
}

static int merge(struct merger *merger, int next)
{
	struct tree_builder *tree_builder = merger->tree_builder;
	int *target_of_row = arena_new(merger->scratch, int, merger->rows.count + 1);
	int target;

	if (!target_of_row)
		return -ENOMEM;
	TRY(vec_push(merger->scratch, &merger->links, (struct link){ merger->rows.count }));
	for (size_t i = 0; i < merger->n_groups; i++)
		TRY(group_list(merger, &merger->groups[i]));
	TRY(links_number(merger));
	target =
		graph_reserve(tree_builder->graph,
			      (struct routine_shape){ ROUTINE_PICK, .word = tree_builder->pick_word,
						      .n_words = merger->n_groups });
	target_of_row[merger->rows.count] = next;
	for (uint32_t i = 0; i < merger->rows.count; i++) {
		const struct open_row row = answered(merger, i);

		target_of_row[i] = decide(tree_builder, (struct open_rows){ &row, 1 }, 0, target);
		TRY(target_of_row[i]);
	}
	TRY(pick_fill(merger, target, target_of_row));
	graph_node(tree_builder->graph, target)->cost = pick_cost(merger, target_of_row, next);
	for (size_t i = merger->n_groups; i--;)
		target = group_look_up(merger, i, target);
	return target;
}

int decide_by_merging(struct tree_builder *tree_builder, struct open_rows rows, int next)
{
	AUTO_ARENA struct arena scratch = { 0 };
	struct merger *merger = arena_new(&scratch, struct merger, 1);

	if (!merger)
		return -ENOMEM;
	*merger =
		(struct merger){ tree_builder, &scratch, rows, arena_new(&scratch, int, rows.count),
				 arena_new(&scratch, uint8_t, rows.count + 1) };
	if (!merger->test_of_row || !merger->group_of_row)
		return -ENOMEM;
	TRY(choose_tests(merger));
	TRY(file_rows(merger));
	/* A run of rows on one input costs one branch, as a group does, and needs no pick. */
	if (merger->n_runs > 1 && merger->n_runs <= 2 * merger->n_groups)
		return decide_run_by_run(merger, next);
	return merge(merger, next);
}
