/* The sieve: bit vectors, of which a key needs only one word from each of a few sheets. */
#pragma once

#include "compiler/engines/auto/rows.h"
#include "compiler/tables/tables.h"

struct sheet {
	unsigned int row; /* whose class picks the column */
	VEC(uint32_t) members;
	VEC(uint32_t) column_starts; /* the first interval that each column serves */
};

struct sieve {
	struct rows rows;
	unsigned int n_sheets;
	struct sheet sheet[AUTO_SHEETS_MAX];
	size_t trie_bytes, bytes;
};

/* Returns -EAGAIN if the boxes do not fit a sieve. */
int sieve_plan(struct sieve *sieve, struct arena *arena, struct selection selection);

/* Adds @sieve to @forest. */
int sieve_write(struct auto_forest *forest, struct tables *tables, const struct sieve *sieve);
