/* An alias is a variable that stands for a large set of packets. Joining a list of sources to one
 * destination copies the list's whole diagram, whereas joining its alias takes a node for each bit.
 *
 * So a diagram that is not BDD_NONE may still hold no packet, and only these calls can tell. */
#pragma once

#include "compiler/analysis/space.h"

/* The same packets as @set, in few nodes. @set has no aliases or unknowns, and is never released.
 */
bdd alias_for(struct space *space, bdd set);
/* The same packets as @set, with no aliases. */
bdd alias_expand(struct space *space, bdd set);

bool point_is_in(const struct space *space, const struct point *point, bdd set);
/* Whether that could change with the answers to the unknowns. */
bool point_depends_on_unknowns(const struct space *space, const struct point *point, bdd set);

/* Changes @point into a member of all three sets that is like it. Returns false if there is none,
 * and may have changed it then too. @c has no aliases. */
bool point_pick(struct space *space, struct point *point, bdd a, bdd b, bdd c);
