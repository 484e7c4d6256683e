/* Tables over the cross products of classes. */
#pragma once

#include "compiler/engines/papers/fields/plan.h"

/* A table that is being filled, in order. */
struct filling {
	const struct boxes *boxes;
	size_t n_words;
	uint8_t *next;
	unsigned int entry_bytes;
};

/* Adds the table for @op. It has @entries values, none above @largest, and each takes @work
 * operations to compute. */
int table_start(struct filling *filling, struct plan *plan, u128 entries, u128 largest, size_t work,
		struct field_op *op);

static inline void table_put(struct filling *filling, uint32_t entry)
{
	if (filling->entry_bytes == sizeof(uint16_t))
		*(uint16_t *)filling->next = entry;
	else
		*(uint32_t *)filling->next = entry;
	filling->next += filling->entry_bytes;
}

/* The classes of one field or of several together. A walk leaves its class in .reg. */
struct classes {
	unsigned int reg;
	size_t count;
	uint64_t *vectors; /* class by class */
};

/* Fills @each with the classes of every field, and returns how many fields there are. The words
 * of an IPv6 address are joined into one. */
int classes_of_fields(struct plan *plan, struct classes *each);

/* Adds a table from every pair of classes to the class of the pair, which replaces @left. */
int classes_join(struct plan *plan, struct classes *left, const struct classes *right);

/* Adds a table from every cross product of the @count @factors to its first box's result. */
int product_write(struct plan *plan, const struct classes *factors, unsigned int count);
