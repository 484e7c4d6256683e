/* Enters the host's open connections into connection tracking, when that has just been turned on.
 *
 * Linux would pick a connection up at the host's next packet. Until then the peer's packets look
 * new, so a policy that drops those would cut off every idle connection.
 *
 * It acts in the calling thread's network namespace. */
#pragma once

#include "compiler/base/diag.h"

/* Gives each connected TCP and UDP socket an entry, unless it has one. Warns if it cannot. It
 * leaves out the families that have their bit in @tracked: there the firewall has had its say. */
void connections_adopt(unsigned int tracked, struct diag *diag);
