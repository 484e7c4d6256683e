#include "loader/kernel/places.h"

#define LATER_OFFSET (TABLES_START - offsetof(struct root, statements))

static const struct later_binding *later_of(const struct statement_places *places)
{
	return (const void *)((const char *)places + LATER_OFFSET);
}

size_t header_size(size_t n_dynsets)
{
	return n_dynsets <= ROOT_DYNSETS ?
		       sizeof(struct root) :
		       TABLES_START + (n_dynsets - ROOT_DYNSETS) * sizeof(struct later_binding);
}

const struct dynset_binding *place_at(const struct statement_places *places, uint32_t number)
{
	return number < ROOT_DYNSETS ? &places->dynset[number] :
				       &later_of(places)[number - ROOT_DYNSETS].binding;
}

const struct dynset_binding *place_after(const struct statement_places *places,
					 const struct dynset_binding *place)
{
	size_t next = 0;

	if (place && place < places->dynset + ROOT_DYNSETS)
		next = place - places->dynset + 1;
	else if (place)
		next = (const struct later_binding *)place - later_of(places) + ROOT_DYNSETS + 1;
	return places && next < places->n_dynsets ? place_at(places, next) : NULL;
}

const struct dynset_binding *place_of_identity(const struct statement_places *places,
					       uint64_t identity)
{
	const uint32_t count = places ? places->n_dynsets : 0, n_first = MIN(count, ROOT_DYNSETS);

	for (uint32_t lo = 0, hi = count - n_first; lo < hi;) {
		const uint32_t middle = (lo + hi) / 2;
		const struct dynset_binding *found =
			place_at(places, later_of(places)[middle].by_identity);

		if (found->identity == identity)
			return found;
		if (found->identity < identity)
			lo = middle + 1;
		else
			hi = middle;
	}
	for (uint32_t i = 0; i < n_first; i++)
		if (places->dynset[i].identity == identity)
			return &places->dynset[i];
	return NULL;
}

void place_append(struct statement_places *places, const struct image *image,
		  struct dynset_binding binding)
{
	const struct later_binding *compiled = (const void *)image->tables.at;
	const uint32_t number = places->n_dynsets++, later = number - ROOT_DYNSETS;

	if (number < ROOT_DYNSETS)
		places->dynset[number] = binding;
	else
		((struct later_binding *)((char *)places + LATER_OFFSET))[later] =
			(struct later_binding){ binding, number < image->dynsets.count ?
								 compiled[later].by_identity :
								 number };
}
