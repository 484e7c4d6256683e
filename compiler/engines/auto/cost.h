/* The cost model: what a part of a forest costs a packet, in instructions.
 *
 * The instructions are counted in the JIT's output. Beside them stand cache misses, which at a
 * hundred thousand rules are nearly everything. */
#pragma once

#include "compiler/engines/auto/bitvec.h"
#include "compiler/engines/auto/records.h"

/* Of filling the key, and packing it for records. */
#define KEY_COST 30
/* No tree costs less. */
#define TREE_COST_MIN 40

double tree_cost(const struct record_format *format, const struct tree *tree);
double bitvec_cost(const struct bitvec *bitvec);

/* A guess at what @count boxes will cost that the trees so far have shed. */
double rest_cost(const struct record_format *format, size_t count);
