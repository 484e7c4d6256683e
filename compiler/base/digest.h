/* 128-bit content hashes, which are assumed never to collide, and a map from them to numbers. */
#pragma once

#include "compiler/base/arena.h"

/* Starts zeroed. */
struct digest_map {
	struct digest_slot *slots;
	size_t count, room;
};

/* Extends the digest @before with @bytes. The first @before of a chain may be any number. */
u128 digest_add(u128 before, const void *bytes, size_t size);

/* A faster digest of one number. */
u128 digest_of_number(uint64_t number);

/* Returns a pointer to the number stored for @digest, which is 0 for a new entry, or NULL if out of
 * memory. The next call may invalidate the pointer. */
uint32_t *digest_map_at(struct arena *arena, struct digest_map *map, u128 digest);
/* Returns the number stored for @digest, or 0. */
uint32_t digest_map_get(const struct digest_map *map, u128 digest);
