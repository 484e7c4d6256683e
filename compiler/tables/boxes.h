/* Boxes: one first-match problem, as engines get it.
 *
 * A box is a range in each dimension. Results never fall along the list, and several boxes may
 * share one. The answer for a key is the result of the first box that holds it. */
#pragma once

#include <stdatomic.h>

#include "compiler/base/diag.h"
#include "maps/key.h"

#define DIMS_MAX 24

/* A key word that at least one box tests. Dimensions are in the order of their words. */
struct dim {
	uint8_t word;
	uint32_t max; /* the largest value that the word takes, which may be its "absent" */
};

/* Both ends count. A wildcard is 0 to the dimension's max. */
struct span {
	uint32_t lo, hi;
};

struct boxes {
	enum family family;
	unsigned int n_dims; /* may be 0, as may count */
	struct dim dims[DIMS_MAX];
	size_t count;
	struct span *spans;	    /* box by box */
	uint32_t *results;	    /* each below RESULT_MISS */
	const struct place *places; /* by result, for refusals; NULL if no file is behind them */
	_Atomic bool *relied_on;    /* by result, or NULL: see box_rely_on() */
};

/* The auto engine says this of a box that could not be erased from its tables afterwards, since
 * others that it hides were left out. */
static inline void box_rely_on(const struct boxes *boxes, size_t index)
{
	if (boxes->relied_on)
		atomic_store_explicit(&boxes->relied_on[boxes->results[index]], true,
				      memory_order_relaxed);
}

static inline struct span *box_at(const struct boxes *boxes, size_t index)
{
	return boxes->spans + index * boxes->n_dims;
}

static inline bool span_is_wildcard(struct span span, const struct dim *dim)
{
	return span.lo == 0 && span.hi >= dim->max;
}

static inline bool spans_meet(const struct span *a, const struct span *b, unsigned int n_dims)
{
	for (unsigned int dim = 0; dim < n_dims; dim++)
		if (a[dim].lo > b[dim].hi || b[dim].lo > a[dim].hi)
			return false;
	return true;
}
