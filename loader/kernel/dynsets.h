/* The stores of maps/statement.h and the ring of log samples, as kernel maps.
 *
 * A store sits in a slot of MAP_DYNSETS and is pinned as store-SLOT. A new generation shares the
 * running one's where it can, and puts the others in slots that the running one leaves free. */
#pragma once

#include "compiler/image/image.h"
#include "loader/kernel/object.h"

struct refills;

struct dynsets {
	const struct maps *maps;
	const char *pin_directory;		/* NULL: nothing is pinned */
	uint64_t now_ns;			/* by the clock that the data path reads */
	const struct statement_places *standby; /* if not NULL, its maps are left alone too */
	const struct refills *refills;		/* for dynsets_install(); may be NULL */
};

/* @places may be NULL. */
const struct dynset_place *place_of_identity(const struct statement_places *places,
					     uint64_t identity);
/* The most elements that the store in @slot can hold, or 0 if it cannot be opened. */
uint32_t dynset_size(const struct dynsets *dynsets, uint32_t slot);
/* Whether the store at @place was made for the same declaration as @dynset of @image. */
bool dynset_can_stay(const struct dynsets *dynsets, const struct dynset_place *place,
		     const struct image *image, const struct image_dynset *dynset);

/* Makes the maps that @image needs, and says in @places where they are. A store of @running, which
 * may be NULL, is shared unless its declaration or its refill differs. */
int dynsets_install(const struct dynsets *dynsets, const struct image *image,
		    const struct statement_places *running, struct statement_places *places,
		    struct diag *diag);

/* Drops the maps that @running, which may be NULL, does not use, and mends its pins and queues. */
void dynsets_settle(const struct dynsets *dynsets, const struct statement_places *running);
/* Makes the queues anew, since the program of another build may not have kept them. */
void dynsets_requeue(const struct dynsets *dynsets, const struct statement_places *running);
/* Drops the maps of @places, where nothing is pinned and no other generation shares them. */
void dynsets_release(const struct dynsets *dynsets, const struct statement_places *places);

/* These return a descriptor, or -ENOENT if there is no such map. */
int dynset_open(const struct dynsets *dynsets, uint32_t slot);
int log_ring_open(const struct dynsets *dynsets);

/* Visits the elements that have not expired, until @visit returns a negative errno. */
int dynset_visit(const struct dynsets *dynsets, uint32_t slot, element_visitor *visit,
		 void *context);
