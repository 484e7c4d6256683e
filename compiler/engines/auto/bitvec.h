/* The sieve: bit vectors, of which a key needs only one word from each of a few sheets. */
#pragma once

#include "compiler/engines/auto/rows.h"
#include "compiler/tables/tables.h"

struct partition {
	unsigned int row; /* whose class picks the column */
	VEC(uint32_t) members;
	VEC(uint32_t) column_starts; /* the first interval that each column serves */
};

struct bitvec {
	struct rows rows;
	unsigned int n_partitions;
	struct partition partition[AUTO_PARTITIONS_MAX];
	size_t trie_bytes, bytes;
};

/* Returns -EAGAIN if the boxes do not fit a sieve. */
int bitvec_plan(struct bitvec *bitvec, struct arena *arena, struct selection selection);

/* Adds @bitvec to @forest. */
int bitvec_write(struct auto_forest *forest, struct tables *tables, const struct bitvec *bitvec);
