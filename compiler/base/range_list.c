#include "compiler/base/range_list.h"

#define RADIX 256
#define INSERTION_SORT_MAX 32

static int range_compare(const void *left, const void *right)
{
	const struct range *a = left, *b = right;

	if (a->lo != b->lo)
		return a->lo < b->lo ? -1 : 1;
	return (a->hi > b->hi) - (a->hi < b->hi);
}

static void insertion_sort(struct range *ranges, size_t count)
{
	for (size_t i = 1; i < count; i++) {
		const struct range taken = ranges[i];
		size_t at = i;

		for (; at && range_compare(&taken, &ranges[at - 1]) < 0; at--)
			ranges[at] = ranges[at - 1];
		ranges[at] = taken;
	}
}

/* Groups the ranges by the byte of .lo at @shift, in place, and gives where each group ends. */
static void distribute(struct range *ranges, size_t count, unsigned int shift, size_t *ends)
{
	size_t next[RADIX], total = 0;

	memset(ends, 0, RADIX * sizeof(*ends));
	for (size_t i = 0; i < count; i++)
		ends[(uint8_t)(ranges[i].lo >> shift)]++;
	for (size_t group = 0; group < RADIX; group++) {
		next[group] = total;
		ends[group] = total += ends[group];
	}
	for (size_t group = 0; group < RADIX; group++) {
		while (next[group] < ends[group]) {
			const struct range taken = ranges[next[group]];
			size_t *home = &next[(uint8_t)(taken.lo >> shift)];

			ranges[next[group]] = ranges[*home];
			ranges[(*home)++] = taken;
		}
	}
}

/* Sorts by the highest eight bits of .lo that are not the same in all, and then each group. */
static void radix_sort(struct range *ranges, size_t count)
{
	unsigned int shift = 0;
	size_t ends[RADIX];
	u128 differing = 0;

	if (count <= INSERTION_SORT_MAX) {
		insertion_sort(ranges, count);
		return;
	}
	for (size_t i = 1; i < count; i++)
		differing |= ranges[i].lo ^ ranges[0].lo;
	if (!differing) {
		qsort(ranges, count, sizeof(*ranges), range_compare);
		return;
	}
	while (differing >> shift >= RADIX)
		shift++;

	distribute(ranges, count, shift, ends);
	for (size_t group = 0, first = 0; group < RADIX; first = ends[group++])
		radix_sort(ranges + first, ends[group] - first);
}

void range_list_sort(struct range *ranges, size_t count)
{
	size_t sorted = 1;

	while (sorted < count && range_compare(&ranges[sorted - 1], &ranges[sorted]) <= 0)
		sorted++;
	if (sorted < count)
		radix_sort(ranges, count);
}

size_t range_list_normalise(struct range *ranges, size_t count)
{
	size_t last = 0;

	if (count < 2)
		return count;
	range_list_sort(ranges, count);
	for (size_t i = 1; i < count; i++) {
		if (ranges[i].lo <= ranges[last].hi || ranges[i].lo - 1 == ranges[last].hi)
			ranges[last].hi = MAX(ranges[last].hi, ranges[i].hi);
		else
			ranges[++last] = ranges[i];
	}
	return last + 1;
}
