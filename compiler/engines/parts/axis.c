#include "compiler/engines/parts/axis.h"

/* Of two ranges with the same end, the narrower comes first, since it overlaps fewer others. */
static int compare_ends(const void *left, const void *right)
{
	const struct placed_box *a = left, *b = right;

	if (a->interval.hi != b->interval.hi)
		return a->interval.hi < b->interval.hi ? -1 : 1;
	if (a->interval.lo != b->interval.lo)
		return a->interval.lo > b->interval.lo ? -1 : 1;
	return a->index < b->index ? -1 : 1;
}

static size_t count_ending_before(const struct placed_box *sorted, size_t count, u128 value)
{
	size_t below = 0;

	while (below < count) {
		const size_t middle = (below + count) / 2;

		if (sorted[middle].interval.hi < value)
			below = middle + 1;
		else
			count = middle;
	}
	return below;
}

static int axis_make(struct axis *axis, struct arena *arena, const struct boxes *boxes,
		     struct placed_box *sorted)
{
	axis->rank = arena_new(arena, uint32_t, boxes->count + 1);
	axis->clear = arena_new(arena, uint32_t, boxes->count + 1);
	axis->order = arena_new(arena, uint32_t, boxes->count + 1);
	if (!axis->rank || !axis->clear || !axis->order)
		return -ENOMEM;
	for (size_t i = 0; i < boxes->count; i++)
		sorted[i] = (struct placed_box){ box_interval(boxes, i, axis->field), i };
	qsort(sorted, boxes->count, sizeof(*sorted), compare_ends);
	for (size_t i = 0; i < boxes->count; i++) {
		const struct interval *interval = &sorted[i].interval;

		if (!i || memcmp(interval, &sorted[i - 1].interval, sizeof(*interval)) != 0) {
			const size_t before = count_ending_before(sorted, i, interval->lo);

			axis->clear[++axis->n_ranks] =
				before ? axis->rank[sorted[before - 1].index] : 0;
		}
		axis->rank[sorted[i].index] = axis->n_ranks;
		axis->order[i] = sorted[i].index;
	}
	return 0;
}

int axes_make(struct axes *axes, struct arena *arena, const struct boxes *boxes)
{
	struct placed_box *sorted = arena_resize(arena, NULL, (boxes->count + 1) * sizeof(*sorted));
	struct box_fields found;

	if (!sorted)
		return -ENOMEM;
	box_fields_find(&found, boxes);
	axes->count = found.count;
	for (unsigned int i = 0; i < found.count; i++) {
		axes->at[i] = (struct axis){ .field = found.at[i], .n_left = boxes->count };
		TRY(axis_make(&axes->at[i], arena, boxes, sorted));
	}
	arena_drop(arena, sorted);
	return 0;
}

void axis_drop_taken(struct axis *axis, const uint8_t *taken)
{
	size_t kept = 0;

	for (size_t i = 0; i < axis->n_left; i++)
		if (!taken[axis->order[i]])
			axis->order[kept++] = axis->order[i];
	axis->n_left = kept;
}
