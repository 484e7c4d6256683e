/* Arenas: allocators whose memory is freed in one call, and can be limited by a budget. */
#pragma once

#include <stdatomic.h>

#include "compiler/base/util.h"

/* A memory limit. Arenas on several threads may share one. */
struct budget {
	size_t limit_bytes;
	_Atomic size_t used_bytes;
	_Atomic size_t wanted_bytes; /* the total that a refused request would have reached, or 0 */
};

/* Starts zeroed, or with only .budget set. Must not move once it holds memory. */
struct arena {
	struct budget *budget;
	struct arena_block *blocks;
	char *spare;
	size_t spare_bytes;
};

#define AUTO_ARENA CLEANUP(arena_free)

/* Returns zeroed memory for @count items, or NULL. */
void *arena_alloc(struct arena *arena, size_t count, size_t size);
#define arena_new(arena, type, count) ((type *)arena_alloc(arena, count, sizeof(type)))

char *arena_strndup(struct arena *arena, const char *text, size_t length);

/* Like realloc, for memory that came from this function. New bytes are not zeroed. */
void *arena_resize(struct arena *arena, void *memory, size_t size);
/* Frees memory from arena_resize() before the arena is freed. */
void arena_drop(struct arena *arena, void *memory);

void arena_free(struct arena *arena);
