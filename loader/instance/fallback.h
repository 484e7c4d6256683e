/* The program arrays through which generated programs tail-call the static one. An instance has one
 * for section xdp and one for xdp.frags, and keeps them for its whole life.
 *
 * The kernel empties such an array when its pin is removed. A generated program still filters then,
 * but would pass every frame after the next swap. */
#pragma once

#include "loader/instance/session.h"

/* Restores missing pins, and must succeed before a swap. It finds a lost array through the programs
 * that use it, in any network namespace, and refills it. If no program uses one, it creates an
 * empty array. */
int fallbacks_restore(const struct session *session, struct diag *diag);

/* Returns the array's descriptor, and the id of the program that it holds or 0. */
int fallback_open(const struct session *session, bool has_frags, uint32_t *static_id);
