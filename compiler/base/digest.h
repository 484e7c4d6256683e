/* 128-bit digests, which stand for their content, and a hash map from them to numbers. */
#pragma once

#include "compiler/base/arena.h"

/* Starts zeroed. */
struct digest_map {
	struct digest_slot *slots;
	size_t count, room;
};

/* The digest of what @before stands for, then @bytes. A chain of calls starts from any number. */
u128 digest_add(u128 before, const void *bytes, size_t size);

/* The same for a number, and quicker. */
u128 digest_of_number(uint64_t number);

/* The number kept for @digest, 0 at first, or NULL without memory. The next call may move it. */
uint32_t *digest_map_at(struct arena *arena, struct digest_map *map, u128 digest);
