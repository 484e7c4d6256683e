/* Finds out whether a clause can share a packet with any marked clause, in about logarithmic
 * time. Only clauses that go on can be marked. */
#pragma once

#include "compiler/lower/clauses.h"

struct overlap;

/* NULL without memory. */
struct overlap *overlap_new(struct arena *arena, const struct clauses *clauses);

void overlap_mark(struct overlap *overlap, const struct clause *clause);
void overlap_unmark_all(struct overlap *overlap);

/* False is a proof. True may only mean that a proof would take too long. */
bool overlap_possible(const struct overlap *overlap, const struct clause *clause);
