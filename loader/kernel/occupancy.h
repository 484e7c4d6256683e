/* Tracks which slots of the outer maps (maps of maps) are filled.
 *
 * Linux 6.1 waits for an RCU grace period on each slot lookup, even if the slot is empty. So an
 * instance creates a pin, the mark, before it fills a slot, and removes the mark after it empties
 * the slot. The marks list everything that a killed command left, with no lookup. */
#pragma once

#include "loader/kernel/object.h"
#include "maps/root.h"

/* The tracked outer maps come first in enum shared_map. */
#define OCCUPIED_MAPS (MAP_CACHE + 1)

/* Starts zeroed. */
struct occupancy {
	uint8_t slots[OCCUPIED_MAPS]; /* a bit for each slot */
};

/* The slots that two generations use: the side maps and patch of each, and the standby's root slot.
 * Either may be NULL. */
struct occupancy occupancy_of(const struct root *running, const struct root *standby);

/* Marks the slots. Call it before filling them. */
int occupancy_mark(const char *pins, struct occupancy filled);

/* Empties the marked slots that are not @used. While any patch is in use, the slots of older
 * patches stay filled until later patches replace them. That saves each update a grace period. */
void occupancy_settle(const struct maps *maps, const char *pins, struct occupancy used);

/* Empties the @unused slots of maps that are not pinned. */
void occupancy_release(const struct maps *maps, struct occupancy unused);
