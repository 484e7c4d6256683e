#include "compiler/lower/box_list.h"

int box_list_add(struct box_list *list, struct arena *arena, struct bounds bounds)
{
	struct bound *first, *end;

	if (list->ends.count == BOXES_MAX)
		return -E2BIG;
	TRY(vec_reserve(arena, &list->bounds, bounds.count));
	first = end = list->bounds.at + list->bounds.count;
	vec_for_each(bound, &bounds) {
		struct bound *slot = first;

		while (slot < end && slot->word != bound->word)
			slot++;
		if (slot == end)
			*end++ = *bound;
		slot->span.lo = MAX(slot->span.lo, bound->span.lo);
		slot->span.hi = MIN(slot->span.hi, bound->span.hi);
		if (slot->span.lo > slot->span.hi)
			return 0;
	}
	list->bounds.count += end - first;
	return vec_push(arena, &list->ends, list->bounds.count);
}
