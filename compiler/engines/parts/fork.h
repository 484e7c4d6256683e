/* Writes fork nodes (maps/fork.h), which join the trees of a forest. */
#pragma once

#include "compiler/engines/parts/subtree.h"
#include "compiler/tables/tables.h"

/* Joins @branches under one fork, and reorders them. Empty branches are left out, and a single one
 * needs no fork. Returns -E2BIG if a walk would have more than WALK_PENDING_MAX pending nodes. */
int fork_write(struct tables *tables, struct subtree *branches, size_t count, struct subtree *fork);

/* Returns -E2BIG if a walk of @subtree would have more than WALK_PENDING_MAX pending nodes. */
int pending_check(struct tables *tables, const struct subtree *subtree);
