/* Which slots of the outer maps hold a generation's parts.
 *
 * Linux 6.1 waits out a grace period for each look into a slot, even an empty one. So an instance
 * marks a slot among its pins before it fills it, and takes the mark away once it is empty. The
 * marks then name all that a killed command left, and no slot needs to be looked into. */
#pragma once

#include "loader/kernel/object.h"
#include "maps/root.h"

/* The outer maps that this is about come first. */
#define OCCUPIED_MAPS (MAP_CACHE + 1)

/* Starts zeroed. */
struct occupancy {
	uint8_t slots[OCCUPIED_MAPS]; /* a bit for each */
};

/* The side maps and the patch of @running, and those of @standby with its own slot.
 * Either may be NULL. */
struct occupancy occupancy_of(const struct root *running, const struct root *standby);

/* Comes before those slots are filled. */
int occupancy_mark(const char *pins, struct occupancy filled);

/* Empties the marked slots that are not @used. While a patch is, those of earlier patches stay
 * for the next ones to replace, which spares each update a grace period. */
void occupancy_settle(const struct maps *maps, const char *pins, struct occupancy used);

/* For maps without pins. */
void occupancy_release(const struct maps *maps, struct occupancy unused);
