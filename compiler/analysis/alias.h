/* Aliases: BDD variables that stand for large sets of packets. Combining a list of sources with one
 * destination would copy the list's whole diagram, whereas its alias needs one node per bit.
 *
 * A diagram with aliases may be empty without being BDD_NONE. Only these functions can tell. */
#pragma once

#include "compiler/analysis/space.h"

/* Returns a small diagram for the same packets as @set. @set must have no aliases or unknowns, and
 * its nodes must never be released. */
bdd alias_for(struct space *space, bdd set);
/* Returns a diagram without aliases for the same packets as @set. */
bdd alias_expand(struct space *space, bdd set);

bool point_is_in(const struct space *space, const struct point *point, bdd set);
/* Whether point_is_in() could change with the values of the unknowns. */
bool point_depends_on_unknowns(const struct space *space, const struct point *point, bdd set);

/* Changes @point into a similar packet that is in all three sets. Returns false if there is none;
 * @point may have changed even so. @c must have no aliases. */
bool point_pick(struct space *space, struct point *point, bdd a, bdd b, bdd c);
