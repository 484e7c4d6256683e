/* Drivers that let the MTU outgrow their native program, and then lose large frames. At boot the
 * program comes before the MTU. */
#pragma once

#include "loader/attach/attach.h"

/* Changes a native @target so that any later MTU works, or else warns. */
void mtu_plan(const struct links *links, struct target *target, struct diag *diag);
/* Warns of the links that lose frames already. @links has been through targets_mark(). */
void mtu_warn(const struct links *links, struct diag *diag);

/* Lowers @link's MTU to what any program takes, and notes in @before what all links had. */
int mtu_lower(struct links *before, const struct link *link, struct diag *diag);
void mtu_restore(const struct links *before, struct diag *diag);
