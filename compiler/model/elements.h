/* The order of a set's elements, and lookups in it. An element is @n_keys ranges in a row. */
#pragma once

#include "compiler/model/policy.h"

static inline const struct range *element_at(const struct set *set, size_t index)
{
	return &set->elements.at[index * set->n_keys];
}

/* How long element @index has left, or 0 if it never expires. */
static inline uint64_t element_life_ms(const struct set *set, size_t index)
{
	const struct element_data *data = set->data.count ? &set->data.at[index] : NULL;

	return (data ? data->expires_ms ?: data->timeout_ms : 0) ?: set->timeout_ms;
}

/* Negative, zero or positive, in the order that a set keeps its elements. */
int element_compare(const struct range *a, const struct range *b, unsigned int n_keys);
bool elements_overlap(const struct range *a, const struct range *b, unsigned int n_keys);
/* The index of @element among @count elements in that order, or NO_INDEX. */
uint32_t element_search(const struct range *element, const struct range *sorted, size_t count,
			unsigned int n_keys);

/* These need the set's elements to be in order. */

/* The index of @element, or NO_INDEX. */
uint32_t set_find_element(const struct set *set, const struct range *element);
/* Whether one element holds all of @element. In a concatenation, only an equal one counts. */
bool set_covers(const struct set *set, const struct range *element);
bool set_overlaps(const struct set *set, const struct range *element);
