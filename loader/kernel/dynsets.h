/* Manages the kernel maps of dynsets (maps/statement.h). A dynset is the hash map behind a live
 * set, a meter or the limits.
 *
 * A dynset occupies a slot of MAP_DYNSETS and is pinned as store-SLOT, or is a member of a pool
 * (maps/pool.h) that does. A new generation shares the running generation's dynsets where it can,
 * and puts its others in free slots. */
#pragma once

#include "compiler/image/image.h"
#include "loader/kernel/object.h"
#include "loader/kernel/places.h"
#include "loader/kernel/pools.h"

struct refills;

struct dynsets {
	const struct maps *maps;
	const char *pin_directory;		/* NULL: nothing is pinned */
	uint64_t now_ns;			/* by the clock that the data path reads */
	const struct statement_places *standby; /* if not NULL, its maps are kept too */
	struct pools *pools;
	const struct refills *refills; /* for dynsets_install(); may be NULL */
	bool copies; /* dynsets_install() shares no dynset, and copies its elements instead */
};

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
int dynsets_add_differences(const struct dynsets *dynsets, const struct image *image,
			    const struct statement_places *running, struct statement_places *places,
			    struct diag *diag);

/* Frees the maps that @running (may be NULL) does not use, and repairs its pins and queues. */
void dynsets_settle(const struct dynsets *dynsets, const struct statement_places *running);
/* Rebuilds the queues, since another build's program may not have maintained them. */
void dynsets_requeue(const struct dynsets *dynsets, const struct statement_places *running);
/* Frees the maps of @places. Only for unpinned maps that no other generation shares. */
void dynsets_release(const struct dynsets *dynsets, const struct statement_places *places);

/* An open dynset. */
struct dynset {
	int fd; /* of its own map, or -1 */
	struct open_pool *pool;
	uint32_t member;
};

#define AUTO_DYNSET CLEANUP(dynset_close)

/* The dynset must be closed even if this fails. */
int dynset_open(struct dynset *dynset, const struct dynsets *dynsets, uint32_t slot);
void dynset_close(struct dynset *dynset);
/* These act as the system calls do on a hash map. They do not keep the queue of a dynset with its
 * own map: a struct dynset_writer does. */
int dynset_lookup(const struct dynset *dynset, const struct element_key *key,
		  struct element *element);
int dynset_update(const struct dynset *dynset, const struct element_key *key,
		  const struct element *element, uint64_t flags);
int dynset_delete(const struct dynset *dynset, const struct element_key *key);

/* Reads one element. Returns -ENOENT if it is missing or has expired. */
int dynset_get(const struct dynsets *dynsets, uint32_t slot, const struct element_key *key,
	       struct element *element);
/* Visits the elements that have not expired, until @visit returns a negative errno. */
int dynset_visit(const struct dynsets *dynsets, uint32_t slot, element_visitor *visit,
		 void *context);
