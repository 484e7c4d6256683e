/* Plans and writes a forest's bit vectors. The boxes are divided into a few partitions, and a key
 * needs only one 64-bit word (a column) of each. */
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

/* Returns -EAGAIN if the boxes exceed the limits of the bit vectors. */
int bitvec_plan(struct bitvec *bitvec, struct arena *arena, struct selection selection);

/* Adds @bitvec to @forest. */
int bitvec_write(struct auto_forest *forest, struct tables *tables, const struct bitvec *bitvec);
