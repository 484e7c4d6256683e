/* Looks a key up in a forest's range lists, which hold large sets such as block lists. See
 * maps/auto.h. */
#pragma once

#include "bpf/walkers/min.h"
#include "maps/auto.h"

INLINE bool list_guard_passes(const struct generation *gen, const struct auto_list *list,
			      const struct key *key)
{
	const struct list_guard *guard =
		near_read(gen, near_table(gen, list->index - sizeof(*guard)), 0);
	__s64 margins = 0; /* negative once a test has failed */

	UNROLLED
	for (int index = 0; index < LIST_TESTS_MAX; index++) {
		const struct list_test *test = &guard->test[index];

		margins |= (__s64)test->extent - (key_u32(key, test->key_offset) - test->lo);
		if (index + 1 == list->n_tests)
			break;
	}
	return margins >= 0;
}

/* Returns the list's result if one of its ranges contains the key, else RESULT_MISS. */
INLINE __u64 list_match(const struct generation *gen, const struct auto_list *list,
			const struct key *key)
{
	const __u32 value = key_u32(key, list->key_offset), low_half = value & 0xffff;
	const __u32 *index =
		near_read(gen, near_table(gen, list->index + (value >> 16) * sizeof(*index)), 0);
	__u32 passed = index[0], left = index[1] - passed;

	UNROLLED
	for (int step = 0; step < LIST_SEARCH_STEPS; step++) {
		__u32 half, border, is_above;

		opaque(left);
		if (!left)
			break;
		half = left / 2;
		border = near_u16(gen,
				  near_table(gen, list->borders + (passed + half) * sizeof(__u16)),
				  0, 0);
		is_above = (__s32)(low_half - border) >> 31;
		opaque(is_above);
		passed += (left - half) & ~is_above;
		left = half;
	}
	return list->result | (((passed & 1) - 1) & RESULT_MISS);
}

INLINE __u64 lists_match(const struct generation *gen, const struct auto_forest *forest,
			 const struct probe *probe, __u64 best)
{
	UNROLLED
	for (int index = 0; index < AUTO_LISTS_MAX; index++) {
		const struct auto_list *list = &forest->list[index];

		if (!list->n_tests || list_guard_passes(gen, list, &probe->key))
			best = min_branchless(best, list_match(gen, list, &probe->key));
		if (index + 1 == forest->n_lists)
			break;
	}
	return best;
}
