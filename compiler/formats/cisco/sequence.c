/* Replays a list's lines as the device would, to find its entries and their order. */
#include "compiler/formats/cisco/cisco.h"

enum {
	SEQUENCE_STEP = 10,
	EDITS_MAX = 10000, /* each costs a pass over the list */
};

struct editor {
	struct reader *in;
	const struct block *list;
	struct sequence *sequence;
	struct word remark; /* waits for the next entry */
	uint64_t highest;
	uint32_t n_edits;
	bool may_expand; /* a listing may still expand the last entry's groups */
};

static int compare_items(const void *a, const void *b)
{
	const struct item *x = a, *y = b;

	if (x->sequence != y->sequence)
		return x->sequence < y->sequence ? -1 : 1;
	return (x->line.number > y->line.number) - (x->line.number < y->line.number);
}

static void sort_items(struct sequence *sequence)
{
	if (sequence->items.count)
		qsort(sequence->items.at, sequence->items.count, sizeof(struct item),
		      compare_items);
}

static int count_edit(struct editor *editor, const struct line *line)
{
	if (++editor->n_edits <= EDITS_MAX)
		return 0;
	return reader_fail(editor->in, line,
			   "more edits of one access list than the limit of %d" HELP
			   "give the list as 'show running-config' prints it",
			   EDITS_MAX);
}

static int renumber(struct editor *editor, struct line *line)
{
	uint32_t first, step;
	uint64_t next;

	TRY(count_edit(editor, line));
	if (!line_accept_number(line, &first) || !line_accept_number(line, &step))
		return cisco_expected(editor->in, line, "a first number and a step");
	sort_items(editor->sequence);
	next = first;
	vec_for_each(item, &editor->sequence->items) {
		editor->highest = item->sequence = next;
		next += step;
	}
	return 0;
}

static bool same_words(struct line a, struct line b)
{
	for (;;) {
		struct word x = line_take(&a), y = line_take(&b);

		if (x.length != y.length || strncasecmp(x.at, y.at, x.length) != 0)
			return false;
		if (!x.length)
			return true;
	}
}

/* By @number if there is one, else by its words. */
static int remove_entry(struct editor *editor, const struct line *line, const uint32_t *number)
{
	__auto_type items = &editor->sequence->items;
	bool by_position = editor->list->dialect == DIALECT_ASA;
	size_t i = 0;

	TRY(count_edit(editor, line));
	while (i < items->count && (number && !by_position ? items->at[i].sequence != *number :
							     !same_words(items->at[i].line, *line)))
		i++;
	if (i == items->count && (line_done(line) || line_at(line, REMARK)))
		return 0;
	if (i == items->count)
		return reader_fail(editor->in, line,
				   "no entry above is spelt like the one that this removes" HELP
				   "delete this line, and the entry that it means");
	for (size_t j = 0; by_position && j < items->count; j++)
		items->at[j].sequence -= items->at[j].sequence > items->at[i].sequence;
	items->at[i] = items->at[--items->count];
	editor->highest = by_position ? editor->highest - 1 : 0;
	vec_for_each(item, items)
		editor->highest = MAX(editor->highest, item->sequence);
	return 0;
}

/* An ASA numbers lines by position. In its listing, an entry that uses groups is followed by its
 * expansion into plain entries, with the same number. Those replace it. */
static int place_by_position(struct editor *editor, struct item *item, const uint32_t *position)
{
	__auto_type items = &editor->sequence->items;
	struct word rest = line_rest(&item->line);

	if (position && *position == editor->highest && item->line.indent &&
	    memmem(rest.at, rest.length, "(hitcnt=", strlen("(hitcnt="))) {
		if (editor->may_expand && items->count)
			editor->remark = items->at[--items->count].remark;
		editor->may_expand = false;
		item->sequence = *position;
		return 0;
	}
	editor->may_expand = !line_at(&item->line, REMARK);
	item->sequence = ++editor->highest;
	if (!position || *position >= editor->highest)
		return 0;
	TRY(count_edit(editor, &item->line));
	vec_for_each(other, items)
		other->sequence += other->sequence >= *position;
	item->sequence = *position;
	return 0;
}

/* IOS lists an IPv6 entry with "sequence 10" at its end. */
static bool find_trailing_number(struct line line, uint32_t *number)
{
	if (line_at(&line, REMARK))
		return false;
	while (!line_done(&line))
		if (word_is(line_take(&line), "sequence"))
			return line_accept_number(&line, number);
	return false;
}

static int add_item(struct editor *editor, struct line line, const uint32_t *number)
{
	struct item item = { .line = line };
	bool is_remark = line_accept(&line, REMARK);

	if (editor->list->dialect == DIALECT_ASA) {
		TRY(place_by_position(editor, &item, number));
	} else if (!is_remark || editor->list->dialect == DIALECT_NXOS) {
		item.sequence = number ? *number : editor->highest + SEQUENCE_STEP;
		editor->highest = MAX(editor->highest, item.sequence);
	}
	if (is_remark) {
		editor->remark = line_rest(&line);
		return 0;
	}
	item.remark = editor->remark;
	editor->remark = (struct word){ 0 };
	return reader_push(editor->in, &editor->sequence->items, item);
}

static int play_line(struct editor *editor, const struct block_line *given)
{
	struct line line = given->line;
	bool removes = given->removes || line_accept(&line, "no");
	uint32_t number;
	bool numbered;

	if (given->renumbers)
		return renumber(editor, &line);
	if (given->stray)
		return cisco_expected(editor->in, &given->line, "an entry of the access list");
	if (line_at(&line, "statistics counters description ignore"))
		return 0;
	if (line_accept(&line, "fragments")) {
		if (!line_at(&line, "permit-all deny-all"))
			return cisco_expected(editor->in, &line, "'permit-all' or 'deny-all'");
		editor->sequence->fragments = removes ? (struct line){ 0 } : line;
		return 0;
	}
	line_accept(&line, "sequence line");
	numbered = line_accept_number(&line, &number) || find_trailing_number(line, &number);
	if (editor->list->dialect == DIALECT_ASA)
		line_accept(&line, "extended standard advanced");
	if (removes)
		return remove_entry(editor, &line, numbered ? &number : NULL);
	return add_item(editor, line, numbered ? &number : NULL);
}

int cisco_sequence(struct reader *in, const struct block *list, struct sequence *sequence)
{
	struct editor editor = { in, list, sequence };

	vec_for_each(line, &list->lines)
		TRY(play_line(&editor, line));
	sort_items(sequence);
	for (size_t i = 1; list->dialect != DIALECT_ASA && i < sequence->items.count; i++) {
		const struct item *item = &sequence->items.at[i];

		if (item->sequence == item[-1].sequence)
			return reader_fail(in, &item->line,
					   "this entry has the sequence number of line %u" HELP
					   "give each entry a number of its own",
					   item[-1].line.number);
	}
	return 0;
}
