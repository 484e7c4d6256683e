/* Boxes: an engine's input, which is one first-match classification problem.
 *
 * A box is a range in each dimension, and has a result. Results never decrease along the list, and
 * several boxes may share one. A lookup returns the result of the first box that contains the
 * key. */
#pragma once

#include <stdatomic.h>

#include "compiler/base/diag.h"
#include "maps/key.h"

#define DIMS_MAX 24

/* A dimension: a key word that at least one box tests. Dimensions are sorted by word. */
struct dim {
	uint8_t word;
	uint32_t max; /* the word's largest value, which may be the one that means "absent" */
};

/* Both ends are inclusive. A wildcard is 0 to the dimension's max. */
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
	const struct place *places; /* by result, for error messages; may be NULL */
	_Atomic bool *relied_on;    /* by result, or NULL: see box_rely_on() */
};

/* Marks a box that an update must not erase from the tables. The auto engine calls this when it
 * leaves out other boxes that this one hides. */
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
