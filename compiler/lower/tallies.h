/* Takes the clauses that only count out from between those that decide. */
#pragma once

#include "compiler/lower/stages.h"

/* Does so wherever that makes fewer than the @stages that stages_cut() gave, and cuts them anew.
 * Returns 0, -ENOMEM, or -E2BIG past BOXES_MAX. */
int tallies_make(struct stages *stages, struct arena *arena, struct clauses *clauses);
