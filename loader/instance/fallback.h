/* The program arrays through which generated programs reach the static one: one for section xdp and
 * one for xdp.frags, each for the life of the instance.
 *
 * The kernel empties such an array when its pin goes. A generated program goes on filtering then,
 * but would pass every frame once another generation was in force. */
#pragma once

#include "loader/instance/session.h"

/* Must succeed before a swap. If a pin is missing, it finds the array through the programs that use
 * it, in any network namespace, and fills it again. If none does, it makes an empty one. */
int fallbacks_restore(const struct session *session, struct diag *diag);

/* Returns the array's descriptor, and the id of the program that it holds or 0. */
int fallback_open(const struct session *session, bool has_frags, uint32_t *static_id);
