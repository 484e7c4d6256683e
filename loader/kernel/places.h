/* The bindings of a generation's dynsets. The later ones (maps/statement.h) follow the root, in its
 * map and in the loader's copy of it. So @places must always be those of a whole header. */
#pragma once

#include "compiler/image/image.h"

/* The size of a header with @n_dynsets. */
size_t header_size(size_t n_dynsets);

const struct dynset_binding *place_at(const struct statement_places *places, uint32_t number);
/* @places may be NULL. */
const struct dynset_binding *place_of_identity(const struct statement_places *places,
					       uint64_t identity);
/* Binds the next dynset of @image, or one more than it has, with the highest identity. */
void place_append(struct statement_places *places, const struct image *image,
		  struct dynset_binding binding);

/* @places may be NULL. */
#define for_each_binding(place, places)                                             \
	for (const struct dynset_binding *place = place_after(places, NULL); place; \
	     place = place_after(places, place))

const struct dynset_binding *place_after(const struct statement_places *places,
					 const struct dynset_binding *place);
