#include "compiler/engines/parts/nest.h"

unsigned int box_top_prefixes(const struct boxes *boxes, size_t index, struct box_field field,
			      struct prefix prefixes[SPAN_PREFIXES_MAX])
{
	const unsigned int count = box_prefixes(boxes, index, field, prefixes);

	for (unsigned int i = 0; field.bits && i < count; i++)
		prefixes[i].value <<= 128 - field.bits;
	return count;
}

void top_bits_deal(const struct boxes *boxes, struct box_field field, u128 value, uint32_t *words)
{
	for (unsigned int dim = field.first_dim; dim < field.first_dim + field.n_dims; dim++) {
		const unsigned int bits = dim_bits(&boxes->dims[dim]);

		words[dim] = value >> (128 - bits);
		value <<= bits;
	}
}

/* Returns @from or its nearest ancestor that contains @prefix. Any prefix that contains @prefix and
 * sorts no later than @from is one of those. */
static const struct nested *climb(const struct nested *from, struct prefix prefix)
{
	while (from && !prefix_surrounds(from->prefix, prefix))
		from = from->parent;
	return from;
}

struct nested *nest_append(struct nest *nest, struct prefix prefix)
{
	struct nested *added = &nest->at[nest->count];

	*added = (struct nested){ prefix, nest->count++ ? climb(added - 1, prefix) : NULL };
	return added;
}

size_t nest_seek(struct nest nest, struct prefix prefix)
{
	size_t low = 0, high = nest.count;

	while (low < high) {
		const size_t middle = (low + high) / 2;

		if (prefix_order(nest.at[middle].prefix, prefix) < 0)
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

const struct nested *nest_longest(struct nest nest, struct prefix prefix)
{
	const size_t after = nest_seek(nest, (struct prefix){ prefix.value, prefix.length + 1 });

	return after ? climb(&nest.at[after - 1], prefix) : NULL;
}
