/* Tallies: moves count-only clauses out from between the deciding ones, to need fewer stages. */
#pragma once

#include "compiler/lower/stages.h"

/* Moves them wherever that gives fewer stages than stages_cut() put in @stages, then cuts the
 * stages again. Returns 0, -ENOMEM, or -E2BIG past BOXES_MAX. */
int tallies_make(struct stages *stages, struct arena *arena, struct clauses *clauses);
