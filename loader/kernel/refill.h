/* Refills: how a store differs from the elements that its policy declares.
 *
 * That is the one form in which loads, updates and rollbacks pass on what has happened to a live
 * set. A new store gets the declared elements, and then its refill. An entry's origin says what it
 * is:
 *
 *   FROM_COMMAND, FROM_PACKET  an addition, or a meter's bucket
 *   FROM_FILE                  a declared element that has a timeout, a bucket or a count
 *   FROM_DELETION              a declared element that is gone; an addition may have its key */
#pragma once

#include "compiler/base/vec.h"
#include "loader/kernel/dynsets.h"

struct dynset_entry {
	struct element_key key;
	struct element element;
};

/* Starts zeroed. */
struct entries {
	struct dynset_entry *at;
	size_t count, room;
};

/* Which additions may be left out of a store that is too small. Buckets always may. */
enum overflow {
	OVERFLOW_PACKETS, /* so that a flood cannot stand in a command's way */
	OVERFLOW_NONE,
	OVERFLOW_ANY,
};

struct refill {
	uint64_t identity;
	struct entries entries;
	bool differs; /* from the running store, which therefore cannot be shared */
	enum overflow overflow;
	uint32_t least_size; /* for a set that states none */
};

/* Starts zeroed. */
struct refills {
	struct arena arena;
	uint32_t count;
	struct refill *at[2 * DYNSETS_MAX];
};

#define AUTO_REFILLS CLEANUP(refills_free)

static inline void refills_free(struct refills *refills)
{
	arena_free(&refills->arena);
}

static inline bool entry_is_deletion(const struct dynset_entry *entry)
{
	return entry->element.origin == FROM_DELETION;
}

static inline bool entry_is_addition(const struct dynset_entry *entry)
{
	return entry->element.origin == FROM_COMMAND ||
	       (entry->element.origin == FROM_PACKET && !entry->element.rate_tag);
}

/* By key, and a deletion first. */
int entry_compare(const void *left, const void *right);
void entries_sort(struct entries *entries);
/* In sorted @entries, the one that is no deletion, or NULL. */
struct dynset_entry *entries_find(const struct entries *entries, const struct element_key *key);
/* Appends all that the store in @slot holds, in no order. */
int entries_read(struct entries *entries, struct arena *arena, const struct dynsets *dynsets,
		 uint32_t slot);
/* Turns all the elements of a store into its refill, given the @count sorted ones that are
 * @declared. Returns 0 or -ENOMEM. */
int entries_reduce(struct entries *entries, struct arena *arena,
		   const struct image_element *declared, size_t count);
/* Appends the refill of the store at @place, which was made for @image. */
int refill_read(struct entries *entries, struct arena *arena, const struct dynsets *dynsets,
		const struct dynset_place *place, const struct image *image, struct diag *diag);

/* @refills may be NULL. */
struct refill *refill_find(const struct refills *refills, uint64_t identity);
/* Makes an empty one if there is none. Returns NULL without memory. */
struct refill *refill_get(struct refills *refills, uint64_t identity);

/* Whether commands can add to the store for as long as there is memory. */
bool dynset_may_grow(const struct image *image, const struct image_dynset *dynset);
uint32_t refill_size(const struct refill *refill, const struct image *image,
		     const struct image_dynset *dynset);
/* Applies it to the map @fd, which holds the declared elements of the set called @name. */
int refill_apply(const struct refill *refill, int fd, const char *name, uint64_t now_ns,
		 struct diag *diag);
