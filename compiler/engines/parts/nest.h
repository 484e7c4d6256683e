/* A sorted array of prefixes, each linked to the longest prefix that contains it. Prefixes are
 * left-aligned in 128 bits, so the width of their field does not matter. */
#pragma once

#include "compiler/engines/parts/prefixes.h"

struct nested {
	struct prefix prefix;
	const struct nested *parent;
	uint32_t item; /* for the caller's use */
};

/* Distinct, and in the order of prefix_order(). */
struct nest {
	struct nested *at;
	size_t count;
};

/* Like box_prefixes(), but left-aligned. A field with no dimensions has one empty prefix. */
unsigned int box_top_prefixes(const struct boxes *boxes, size_t index, struct box_field field,
			      struct prefix prefixes[SPAN_PREFIXES_MAX]);

/* Splits the left-aligned @value into the dimensions of @field. @words is indexed by dimension. */
void top_bits_deal(const struct boxes *boxes, struct box_field field, u128 value, uint32_t *words);

static inline u128 top_bits(unsigned int length)
{
	return ~low_bits(128 - length);
}

static inline bool prefix_surrounds(struct prefix outer, struct prefix inner)
{
	return outer.length <= inner.length &&
	       outer.value == (inner.value & top_bits(outer.length));
}

/* A prefix comes just before those inside it. */
static inline int prefix_order(struct prefix a, struct prefix b)
{
	if (a.value != b.value)
		return a.value < b.value ? -1 : 1;
	return (int)a.length - (int)b.length;
}

/* Appends @prefix, which comes after all the others, in room that the caller has made. */
struct nested *nest_append(struct nest *nest, struct prefix prefix);

/* Returns the index of the first prefix that does not sort before @prefix. */
size_t nest_seek(struct nest nest, struct prefix prefix);

/* Returns the longest prefix that equals or contains @prefix, or NULL. */
const struct nested *nest_longest(struct nest nest, struct prefix prefix);
