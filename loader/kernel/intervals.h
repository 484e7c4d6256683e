/* Keeps the elements of a dynset that takes intervals (maps/interval.h) apart, and makes its whole
 * contents. Its map has room for the index too, so the map does not enforce the set's size. */
#pragma once

#include "compiler/image/intervals.h"
#include "loader/kernel/refill.h"

/* Makes @entries disjoint. With one field, a value goes to the entry that lasts longest, and a
 * deletion removes its values. In a concatenation, an entry that overlaps an earlier one is dropped
 * and counted in @n_dropped. Of equal keys the first stays. Returns 0 or -ENOMEM. */
int entries_separate(struct entries *entries, struct arena *arena, unsigned int n_words,
		     size_t *n_dropped);

/* Removes the intervals for a set that no longer takes any, and warns of the additions. */
void refill_drop_intervals(struct refill *refill, unsigned int n_words, const char *name,
			   struct diag *diag);

/* Lists all that the map of @dynset starts with: the declared elements as @refill changes them, and
 * their index. */
int intervals_list(struct entries *entries, struct arena *arena, const struct image *image,
		   const struct image_dynset *dynset, const struct refill *refill, uint64_t now_ns,
		   struct diag *diag);
