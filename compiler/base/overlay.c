#include "compiler/base/overlay.h"

/* The ranges that have started, with the winner first. */
struct heap {
	const struct ranked_range **at;
	size_t count;
};

static bool wins(const struct ranked_range *a, const struct ranked_range *b)
{
	if (a->rank != b->rank)
		return a->rank > b->rank;
	return a->range.hi != b->range.hi ? a->range.hi > b->range.hi : a < b;
}

static void heap_push(struct heap *heap, const struct ranked_range *range)
{
	size_t at = heap->count++;

	for (; at && wins(range, heap->at[(at - 1) / 2]); at = (at - 1) / 2)
		heap->at[at] = heap->at[(at - 1) / 2];
	heap->at[at] = range;
}

static void heap_pop(struct heap *heap)
{
	const struct ranked_range *last = heap->at[--heap->count];
	size_t at = 0;

	for (size_t child; (child = 2 * at + 1) < heap->count; at = child) {
		child += child + 1 < heap->count && wins(heap->at[child + 1], heap->at[child]);
		if (!wins(heap->at[child], last))
			break;
		heap->at[at] = heap->at[child];
	}
	heap->at[at] = last;
}

static int by_range(const void *left, const void *right)
{
	const struct ranked_range *a = left, *b = right;

	if (a->range.lo != b->range.lo)
		return a->range.lo < b->range.lo ? -1 : 1;
	if (a->range.hi != b->range.hi)
		return a->range.hi < b->range.hi ? -1 : 1;
	return (a->owner > b->owner) - (a->owner < b->owner);
}

int ranges_overlay(struct ranked_ranges *ranges, struct arena *arena)
{
	struct heap heap = { arena_new(arena, const struct ranked_range *, ranges->count + 1) };
	struct ranked_range *all = ranges->at;
	const size_t count = ranges->count;
	size_t next = 0;
	u128 value = 0;

	if (!heap.at)
		return -ENOMEM;
	if (count)
		qsort(all, count, sizeof(*all), by_range);
	*ranges = (struct ranked_ranges){ 0 };
	while (next < count || heap.count) {
		struct ranked_range piece;

		value = heap.count ? value : all[next].range.lo;
		for (; next < count && all[next].range.lo == value; next++)
			if (!next || all[next - 1].range.lo != value ||
			    all[next - 1].range.hi != all[next].range.hi)
				heap_push(&heap, &all[next]);
		piece = *heap.at[0];
		piece.range.lo = value;
		if (next < count)
			piece.range.hi = MIN(piece.range.hi, all[next].range.lo - 1);
		if (ranges->count && ranges->at[ranges->count - 1].owner == piece.owner)
			ranges->at[ranges->count - 1].range.hi = piece.range.hi;
		else
			TRY(vec_push(arena, ranges, piece));
		while (heap.count && heap.at[0]->range.hi <= piece.range.hi)
			heap_pop(&heap);
		value = piece.range.hi + 1;
	}
	return 0;
}
