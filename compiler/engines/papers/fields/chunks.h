/* Lookups by chunks: a few bits of the key index a table of classes, with no search. */
#pragma once

#include "compiler/engines/papers/fields/plan.h"

/* Writes the lookup of @dim, in place of the one that plan_finish() would. A dimension of two
 * chunks adds two ops to the plan: the lookup of the low one, and the join of both. */
int chunks_write(struct plan *plan, unsigned int dim);
