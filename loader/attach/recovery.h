/* Finding an instance's maps after their pins are lost.
 *
 * An attached program keeps its maps. Pinning them again keeps it within reach, where new maps
 * would leave it filtering by a policy that nothing can change. Their ids are in /run. If that is
 * lost too, as in a restarted container, the interfaces of this network namespace lead to the
 * program, and its policy's root has the instance's name. */
#pragma once

#include "loader/instance/session.h"

/* Returns whether it found the map of roots. The id of a map that is gone is 0. */
bool recovery_find_maps(const struct session *session, uint32_t ids[SHARED_MAPS],
			struct diag *diag);
/* Once those are pinned again: notes this namespace, and pins any dispatcher that holds the
 * instance (dispatcher_pins.h). */
void recovery_find_interfaces(const struct session *session);
