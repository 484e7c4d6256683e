#include "compiler/engines/auto/rows.h"

#define XXH_INLINE_ALL
#include <xxhash.h>

/* Past this many boxes, comparing all pairs costs more than it gains. */
enum {
	PAIRWISE_MAX = 1500
};

static const struct row usual_rows[USUAL_ROWS] = {
	[ROW_L4PROTO] = { KEY_L4PROTO, NO_DIM, 2, 1 }, [ROW_DPORT] = { KEY_DPORT, NO_DIM, 3, 2 },
	[ROW_SADDR] = { KEY_SADDR, NO_DIM, 4, 4 },     [ROW_DADDR] = { KEY_DADDR, NO_DIM, 4, 4 },
	[ROW_SPORT] = { KEY_SPORT, NO_DIM, 3, 2 },
};

static bool is_tested(struct selection selection, unsigned int dim)
{
	for (size_t i = 0; i < selection.count; i++)
		if (!span_is_wildcard(box_at(selection.boxes, selection.chosen[i])[dim],
				      &selection.boxes->dims[dim]))
			return true;
	return false;
}

static int choose_rows(struct rows *rows, struct selection selection)
{
	unsigned int n_others = 0;

	memcpy(rows->row, usual_rows, sizeof(usual_rows));
	rows->count = BITVEC_ROWS_MIN;
	for (unsigned int i = 0; i < selection.boxes->n_dims; i++) {
		const struct dim *dim = &selection.boxes->dims[i];
		unsigned int row = 0;

		if (!is_tested(selection, i))
			continue;
		while (row < USUAL_ROWS && usual_rows[row].word != dim->word)
			row++;
		if (row == USUAL_ROWS) {
			row += n_others++;
			if (row == AUTO_ROWS_MAX)
				return -EAGAIN;
			rows->row[row] =
				(struct row){ dim->word,
					      .n_bytes = howmany(bit_length(dim->max), NBBY) };
		}
		rows->row[row].dim = i;
		rows->count = MAX(rows->count, row + 1);
	}
	return 0;
}

static int drop_hidden(struct selection *selection, struct arena *arena)
{
	const struct boxes *boxes = selection->boxes;
	uint32_t *kept = arena_new(arena, uint32_t, selection->count);
	size_t n_kept = 0;

	if (!kept)
		return -ENOMEM;
	for (size_t i = 0; i < selection->count; i++) {
		const struct span *box = box_at(boxes, selection->chosen[i]);
		size_t earlier = 0;

		while (earlier < n_kept &&
		       !box_contains(box_at(boxes, kept[earlier]), box, boxes->n_dims))
			earlier++;
		if (earlier == n_kept)
			kept[n_kept++] = selection->chosen[i];
		else
			box_rely_on(selection->boxes, kept[earlier]);
	}
	*selection = (struct selection){ boxes, kept, n_kept };
	return 0;
}

/* A member's first value, or the value just after its last. */
struct edge {
	uint32_t value;
	uint16_t member;
	bool is_end;
};

static int edge_order(const void *left, const void *right)
{
	const struct edge *a = left, *b = right;

	return (a->value > b->value) - (a->value < b->value);
}

static size_t list_edges(struct edge *edges, const struct row *row, struct selection selection)
{
	size_t count = 0;

	for (size_t i = 0; row->dim != NO_DIM && i < selection.count; i++) {
		struct span span = box_at(selection.boxes, selection.chosen[i])[row->dim];

		if (span.lo)
			edges[count++] = (struct edge){ span.lo, i, false };
		if (span.hi < selection.boxes->dims[row->dim].max)
			edges[count++] = (struct edge){ span.hi + 1, i, true };
	}
	qsort(edges, count, sizeof(*edges), edge_order);
	return count;
}

/* A hash table that finds a class by a 128-bit hash of the set of members that cover it. */
struct class_index {
	struct class_entry {
		u128 cover;
		uint32_t class_plus_one;
	} * entries;
	size_t mask;
};

static uint32_t class_of(struct class_index *index, u128 cover, size_t *n_classes)
{
	size_t at = cover & index->mask;

	while (index->entries[at].class_plus_one && index->entries[at].cover != cover)
		at = (at + 1) & index->mask;
	if (!index->entries[at].class_plus_one)
		index->entries[at] = (struct class_entry){ cover, ++*n_classes };
	return index->entries[at].class_plus_one - 1;
}

static u128 member_hash(uint16_t member)
{
	XXH128_hash_t hash = XXH3_128bits(&member, sizeof(member));

	return (u128)hash.high64 << 64 | hash.low64;
}

static int cut_row(struct rows *rows, struct arena *arena, unsigned int index,
		   struct selection selection)
{
	AUTO_ARENA struct arena scratch = { .budget = arena->budget };
	struct edge *edges = arena_new(&scratch, struct edge, 2 * selection.count);
	struct class_index classes = { .mask = low_bits(bit_length(selection.count) + 2) };
	struct row *row = &rows->row[index];
	size_t n_edges, last = 0;
	u128 cover = 0;

	classes.entries = arena_new(&scratch, struct class_entry, classes.mask + 1);
	row->starts = arena_new(arena, uint32_t, 2 * selection.count + 1);
	row->classes = arena_new(arena, uint32_t, 2 * selection.count + 1);
	if (!edges || !classes.entries || !row->starts || !row->classes)
		return -ENOMEM;
	vec_for_each(member, &rows->members)
		member->run[index] = (struct run){ 0, UINT16_MAX };
	n_edges = list_edges(edges, row, selection);
	for (const struct edge *edge = edges; edge < edges + n_edges; edge++) {
		struct run *run = &rows->members.at[edge->member].run[index];

		if (edge->value != row->starts[last]) {
			row->classes[last] = class_of(&classes, cover, &rows->n_classes);
			row->starts[++last] = edge->value;
		}
		cover ^= member_hash(edge->member);
		if (edge->is_end)
			run->hi = last - 1;
		else
			run->lo = last;
	}
	row->classes[last] = class_of(&classes, cover, &rows->n_classes);
	row->n_intervals = last + 1;
	vec_for_each(member, &rows->members)
		member->run[index].hi = MIN(member->run[index].hi, last);
	return 0;
}

int rows_of_boxes(struct rows *rows, struct arena *arena, struct selection selection)
{
	if (selection.count <= PAIRWISE_MAX)
		TRY(drop_hidden(&selection, arena));
	TRY(choose_rows(rows, selection));
	for (size_t i = 0; i < selection.count; i++)
		TRY(vec_push(arena, &rows->members,
			     (struct member){ selection.boxes->results[selection.chosen[i]] }));
	for (unsigned int i = 0; i < MAX(rows->count, USUAL_ROWS); i++)
		TRY(cut_row(rows, arena, i, selection));
	return 0;
}
