/* Presents boxes to the prefix-based algorithms, as a few fields of up to 128 bits.
 *
 * A field is one dimension, or the adjacent dimensions of one address. They are joined only if
 * every box is a single range of their combined value, as prefixes and address ranges are. */
#pragma once

#include "compiler/tables/boxes.h"

/* A field's value is the concatenation of its dimensions, most significant first. */
struct box_field {
	uint8_t first_dim, n_dims;
	uint8_t bits; /* 32 for each word of an address; 17 for a port, which may be absent */
};

struct box_fields {
	unsigned int count;
	struct box_field at[DIMS_MAX];
};

/* The first .length bits of a field. .value is the lowest value that has them. */
struct prefix {
	u128 value;
	unsigned int length;
};

#define SPAN_PREFIXES_MAX 64 /* only one word of a box's field can be a true range */

void box_fields_find(struct box_fields *found, const struct boxes *boxes);

/* For an engine that handles @most fields, 1 or 2. Finds the fields that the boxes test, and
 * reports an error at the first rule that needs one too many. */
int box_fields_within(struct box_fields *found, const struct boxes *boxes, unsigned int most,
		      struct diag *diag);

bool box_tests_field(const struct boxes *boxes, size_t index, struct box_field field);

/* The fewest prefixes, in rising order, that cover box @index in @field. Returns how many.
 * They may also cover values past a dimension's max, which no key has. */
unsigned int box_prefixes(const struct boxes *boxes, size_t index, struct box_field field,
			  struct prefix prefixes[SPAN_PREFIXES_MAX]);

static inline unsigned int dim_bits(const struct dim *dim)
{
	return bit_length(dim->max | 1);
}
