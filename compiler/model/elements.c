#include "compiler/model/elements.h"

int element_compare(const struct range *a, const struct range *b, unsigned int n_keys)
{
	for (unsigned int i = 0; i < n_keys; i++) {
		if (a[i].lo != b[i].lo)
			return a[i].lo < b[i].lo ? -1 : 1;
		if (a[i].hi != b[i].hi)
			return a[i].hi < b[i].hi ? -1 : 1;
	}
	return 0;
}

bool elements_overlap(const struct range *a, const struct range *b, unsigned int n_keys)
{
	for (unsigned int i = 0; i < n_keys; i++)
		if (a[i].lo > b[i].hi || b[i].lo > a[i].hi)
			return false;
	return true;
}

uint32_t element_search(const struct range *element, const struct range *sorted, size_t count,
			unsigned int n_keys)
{
	for (size_t lo = 0, hi = count; lo < hi;) {
		const size_t middle = (lo + hi) / 2;
		const int order = element_compare(element, sorted + middle * n_keys, n_keys);

		if (!order)
			return middle;
		if (order < 0)
			hi = middle;
		else
			lo = middle + 1;
	}
	return NO_INDEX;
}

uint32_t set_find_element(const struct set *set, const struct range *element)
{
	return element_search(element, set->elements.at, set_count(set), set->n_keys);
}

bool set_covers(const struct set *set, const struct range *element)
{
	size_t at;

	if (set->n_keys > 1)
		return set_find_element(set, element) != NO_INDEX;
	at = set_first_reaching(set, element->lo);
	return at < set->elements.count && set->elements.at[at].lo <= element->lo &&
	       element->hi <= set->elements.at[at].hi;
}

bool set_overlaps(const struct set *set, const struct range *element)
{
	if (set->n_keys == 1) {
		const size_t at = set_first_reaching(set, element->lo);

		return at < set->elements.count && set->elements.at[at].lo <= element->hi;
	}
	for (size_t i = 0; i < set_count(set); i++)
		if (elements_overlap(element_at(set, i), element, set->n_keys))
			return true;
	return false;
}
