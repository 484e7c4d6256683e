/* Manages the kernel maps of dynsets (maps/statement.h). A dynset is the hash map behind a live
 * set, a meter or the limits.
 *
 * A dynset occupies a slot of MAP_DYNSETS and is pinned as store-SLOT. A new generation shares the
 * running generation's dynsets where it can, and puts its others in free slots. */
#pragma once

#include "compiler/image/image.h"
#include "loader/kernel/object.h"

struct refills;

struct dynsets {
	const struct maps *maps;
	const char *pin_directory;		/* NULL: nothing is pinned */
	uint64_t now_ns;			/* by the clock that the data path reads */
	const struct statement_places *standby; /* if not NULL, its maps are kept too */
	const struct refills *refills;		/* for dynsets_install(); may be NULL */
	bool copies; /* dynsets_install() shares no dynset, and copies its elements instead */
};

/* @places may be NULL. */
const struct dynset_binding *place_of_identity(const struct statement_places *places,
					       uint64_t identity);
/* The capacity of the dynset in @slot, or 0 if it cannot be opened. */
uint32_t dynset_size(const struct dynsets *dynsets, uint32_t slot);
/* Whether the map at @place can be reused: it was made for the same declaration as @dynset. */
bool dynset_can_stay(const struct dynsets *dynsets, const struct dynset_binding *place,
		     const struct image *image, const struct image_dynset *dynset);

/* Creates the maps that @image needs, and records their slots in @places. A dynset of @running,
 * which may be NULL, is shared unless its declaration or its refill differs. */
int dynsets_install(const struct dynsets *dynsets, const struct image *image,
		    const struct statement_places *running, struct statement_places *places,
		    struct diag *diag);
/* Appends the dynset that counts a shadow's differences (maps/shadow.h) to its @places. */
int dynsets_add_differences(const struct dynsets *dynsets, const struct statement_places *running,
			    struct statement_places *places, struct diag *diag);

/* Frees the maps that @running (may be NULL) does not use, and repairs its pins and queues. */
void dynsets_settle(const struct dynsets *dynsets, const struct statement_places *running);
/* Rebuilds the queues, since another build's program may not have maintained them. */
void dynsets_requeue(const struct dynsets *dynsets, const struct statement_places *running);
/* Frees the maps of @places. Only for unpinned maps that no other generation shares. */
void dynsets_release(const struct dynsets *dynsets, const struct statement_places *places);

/* Returns a descriptor, or -ENOENT if there is no such map. */
int dynset_open(const struct dynsets *dynsets, uint32_t slot);

/* Visits the elements that have not expired, until @visit returns a negative errno. */
int dynset_visit(const struct dynsets *dynsets, uint32_t slot, element_visitor *visit,
		 void *context);
