/* Writes fork nodes (maps/fork.h), which join the trees of a forest. */
#pragma once

#include "compiler/engines/parts/subtree.h"
#include "compiler/tables/tables.h"

/* Joins @branches, which it reorders. Empty ones are left out, and a single one needs no fork.
 * Returns -E2BIG if a walk would leave more than WALK_PENDING_MAX nodes waiting. */
int fork_write(struct tables *tables, struct subtree *branches, size_t count, struct subtree *fork);

/* The same check, for any subtree. */
int pending_check(struct tables *tables, const struct subtree *subtree);
