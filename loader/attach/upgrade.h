/* Putting this build's XDP program in place of another build's, with the same maps.
 *
 * One that is attached directly is replaced in one step. A dispatcher cannot do that, so there
 * the word terms.dormant says which of two programs leaves frames to the other:
 *
 *   1. the word names the new program      3. the word names the old one
 *   2. the new one joins the dispatcher    4. the old one leaves, and the word is cleared
 *
 * After each step one program filters, so a killed command leaves nothing urgent behind.
 *
 * A dispatcher may take no new program: it is full, or an older libxdp made it. The old program
 * then stays and judges by the new policy, so that an upgrade never keeps a ban out. */
#pragma once

#include "loader/instance/session.h"

/* Costs one read of a file if this build made the latest change. */
int upgrade_if_due(struct session *session, struct diag *diag);
