/* Handles drivers that let the MTU rise past what their native program supports, and then lose
 * large frames. This matters at boot, when the program is attached before the MTU is set. */
#pragma once

#include "loader/attach/attach.h"

/* Changes a native @target so that any later MTU works, or else warns. */
void mtu_plan(const struct links *links, struct target *target, struct diag *diag);
/* Warns of links that are already losing frames. @links must come from targets_mark(). */
void mtu_warn(const struct links *links, struct diag *diag);

/* Lowers @link's MTU to one that any program supports. Saves all links' old MTUs in @before. */
int mtu_lower(struct links *before, const struct link *link, struct diag *diag);
void mtu_restore(const struct links *before, struct diag *diag);
