/* Finds an instance's maps after their pins are lost.
 *
 * An attached program keeps its maps alive, so we pin the same maps again. With new maps, it would
 * go on filtering by a policy that nothing can change. The map ids are saved in /run. If that is
 * lost too, as in a restarted container, we search this network namespace's interfaces for a
 * program whose root has the instance's name. */
#pragma once

#include "loader/instance/session.h"

/* Returns whether it found the map of roots. The id of a map that is gone is 0. */
bool recovery_find_maps(const struct session *session, uint32_t ids[SHARED_MAPS],
			struct diag *diag);
/* Call it once the maps are pinned again. Records this namespace, and pins any dispatcher that runs
 * the instance (dispatcher_pins.h). */
void recovery_find_interfaces(const struct session *session);
