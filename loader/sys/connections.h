/* Enters the host's open connections into connection tracking, when that has just been turned on.
 *
 * Linux would pick a connection up at the host's next packet. Until then the peer's packets look
 * new, so a policy that drops those would cut off every idle connection.
 *
 * These act in the calling thread's network namespace. */
#pragma once

#include "compiler/base/diag.h"

/* Whether tracking has any entry. */
bool connections_are_tracked(void);
/* Gives each connected TCP and UDP socket an entry, unless it has one. Warns if it cannot. */
void connections_adopt(struct diag *diag);
