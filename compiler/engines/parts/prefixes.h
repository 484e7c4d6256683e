/* Boxes as the algorithms on prefixes see them: a few fields of up to 128 bits.
 *
 * A field is one dimension, or the neighbouring dimensions of one address. These stay together
 * as long as every box is a single range of their joint value, as prefixes and ranges are. */
#pragma once

#include "compiler/tables/boxes.h"

/* Its value is its dimensions' values side by side, the first one highest. */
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

/* For an engine that takes @most fields, 1 or 2: finds those that some box tests, which may be
 * fewer, and refuses the first rule to test one more. */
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
