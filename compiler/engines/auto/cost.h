/* The cost model: estimates the cost per packet of each part of a forest, in instructions.
 *
 * The instruction counts come from the JIT's output. The model adds the cost of cache misses, which
 * dominate at a hundred thousand rules. */
#pragma once

#include "compiler/engines/auto/bitvec.h"
#include "compiler/engines/auto/records.h"

/* The cost of filling the key, and packing it for comparison with records. */
#define KEY_COST 30
/* No tree costs less. */
#define TREE_COST_MIN 40

double tree_cost(const struct record_format *format, const struct tree *tree);
double bitvec_cost(const struct bitvec *bitvec);

/* Estimates the cost of the @count boxes that the trees so far have shed. */
double rest_cost(const struct record_format *format, size_t count);
