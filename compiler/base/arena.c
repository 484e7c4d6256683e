#include "compiler/base/arena.h"

#include <stdalign.h>

#ifndef __has_feature /* gcc before 14 */
#define __has_feature(feature) 0
#endif

enum {
	FIRST_CHUNK_BYTES = 1 << 10,
	CHUNK_BYTES = 64 << 10
};

struct arena_block {
	struct arena_block *next, **link;
	size_t size;
	alignas(max_align_t) char bytes[];
};

static bool charge(struct budget *budget, size_t size)
{
	size_t total;

	if (!budget)
		return true;
	total = atomic_fetch_add(&budget->used_bytes, size) + size;
	if (total <= budget->limit_bytes)
		return true;
	budget->used_bytes -= size;
	budget->wanted_bytes = total;
	return false;
}

/* An arena may have taken memory before it had a budget. */
static void refund(struct budget *budget, size_t size)
{
	if (budget)
		budget->used_bytes -= MIN(size, budget->used_bytes);
}

static struct arena_block *block_of(void *memory)
{
	return (struct arena_block *)((char *)memory - offsetof(struct arena_block, bytes));
}

static void block_relink(struct arena_block *block)
{
	*block->link = block;
	if (block->next)
		block->next->link = &block->next;
}

static void *block_new(struct arena *arena, size_t size, bool zeroed)
{
	struct arena_block *block;

	size = MIN(size, SIZE_MAX / 4);
	if (!charge(arena->budget, size))
		return NULL;
	block = zeroed ? calloc(1, sizeof(*block) + size) : malloc(sizeof(*block) + size);
	if (!block) {
		refund(arena->budget, size);
		return NULL;
	}
	block->next = arena->blocks;
	block->link = &arena->blocks;
	block->size = size;
	block_relink(block);
	return block->bytes;
}

void *arena_alloc(struct arena *arena, size_t count, size_t size)
{
	size_t bytes;
	char *memory;

	if (__builtin_mul_overflow(count, size, &bytes))
		bytes = SIZE_MAX;
	/* Under AddressSanitizer every request gets a block, so that overruns are seen. */
	if (bytes > CHUNK_BYTES / 8 || __has_feature(address_sanitizer))
		return block_new(arena, bytes, true);
	bytes = roundup(MAX(bytes, 1), alignof(max_align_t));
	if (bytes > arena->spare_bytes) {
		size_t chunk = arena->spare ? CHUNK_BYTES : MAX(bytes, FIRST_CHUNK_BYTES);

		memory = block_new(arena, chunk, true);
		if (!memory)
			return NULL;
		arena->spare = memory;
		arena->spare_bytes = chunk;
	}
	memory = arena->spare;
	arena->spare += bytes;
	arena->spare_bytes -= bytes;
	return memory;
}

char *arena_strndup(struct arena *arena, const char *text, size_t length)
{
	char *copy = arena_alloc(arena, length + 1, 1);

	return copy ? memcpy(copy, text, length) : NULL;
}

void *arena_resize(struct arena *arena, void *memory, size_t size)
{
	struct arena_block *block;
	size_t old_size;

	if (!memory)
		return block_new(arena, size, false);
	old_size = block_of(memory)->size;
	if (size <= old_size)
		return memory;
	size = MIN(size, SIZE_MAX / 4);
	if (!charge(arena->budget, size - old_size))
		return NULL;
	block = realloc(block_of(memory), sizeof(*block) + size);
	if (!block) {
		refund(arena->budget, size - old_size);
		return NULL;
	}
	block->size = size;
	block_relink(block);
	return block->bytes;
}

void arena_drop(struct arena *arena, void *memory)
{
	struct arena_block *block;

	if (!memory)
		return;
	block = block_of(memory);
	*block->link = block->next;
	if (block->next)
		block->next->link = block->link;
	refund(arena->budget, block->size);
	free(block);
}

void arena_free(struct arena *arena)
{
	for (struct arena_block *block = arena->blocks, *next; block; block = next) {
		next = block->next;
		refund(arena->budget, block->size);
		free(block);
	}
	*arena = (struct arena){ .budget = arena->budget };
}
