/* Finds out whether a box shares a key with any box of a selection.
 *
 * compiler/lower/overlap.h answers the same question with a tree, and neither can replace the
 * other. The tree is slow on firewall rules, which have wildcards in different fields. These bit
 * vectors give up on 100,000 boxes that differ in only one field, such as a counter for each
 * address. */
#pragma once

#include "compiler/base/arena.h"
#include "compiler/engines/auto/selection.h"

struct overlap_index;

/* NULL without memory. */
struct overlap_index *overlap_index_new(struct arena *arena, struct selection later);

/* Looks at the first @n_lower of them. False is a proof. */
bool overlap_index_may_meet(const struct overlap_index *index, uint32_t box, size_t n_lower);
