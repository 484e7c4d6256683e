/* The flat bytes that engines and the lowering write. See maps/node.h for the address space. */
#pragma once

#include "compiler/base/vec.h"
#include "compiler/tables/side_index.h"

/* What the loader will put into one of the kernel's maps. */
struct side_entries {
	VEC(struct side_entry) list;
	struct side_index index;
};

/* A limit other than the budget, which a build would have passed. */
struct excess {
	const char *unit; /* as in "needs at least 9 UNIT" */
	size_t wanted, limit;
};

/* Starts zeroed, but for .arena.budget. */
struct tables {
	struct arena arena;
	VEC(uint8_t) bytes; /* from TABLES_START */
	struct side_entries side[SIDE_KINDS];
	uint32_t n_side_tables;
	bool need_cache; /* they have a NODE_CACHE */
	struct excess excess;
};

#define AUTO_TABLES CLEANUP(tables_free)

/* Appends @size zeroed bytes at a multiple of @align. Returns 0, -ENOMEM, or -E2BIG past
 * TABLES_END. It moves the bytes, so keep offsets and not pointers. */
int tables_add(struct tables *tables, size_t size, size_t align, uint32_t *offset);
int tables_add_copy(struct tables *tables, const void *bytes, size_t size, size_t align,
		    uint32_t *offset);
void tables_free(struct tables *tables);

/* Finds or adds the entry of @key. A new one is zeroed, and @value lasts until the next is added.
 * Returns 0, -ENOMEM, or -E2BIG past SIDE_ENTRIES_MAX. */
int tables_side_entry(struct tables *tables, enum side_kind kind, const union side_key *key,
		      struct side_value **value);

/* Returns -E2BIG, having noted why for the refusal. */
static inline int tables_exceed(struct tables *tables, const char *unit, u128 wanted, size_t limit)
{
	tables->excess = (struct excess){ unit, MIN(wanted, SIZE_MAX), limit };
	return -E2BIG;
}

/* An id for the keys of a side map. It is never 0. */
static inline uint32_t tables_new_side_table(struct tables *tables)
{
	return ++tables->n_side_tables;
}

static inline void *tables_at(const struct tables *tables, uint32_t offset)
{
	return tables->bytes.at + (offset - TABLES_START);
}

static inline uint32_t tables_end(const struct tables *tables)
{
	return TABLES_START + tables->bytes.count;
}
