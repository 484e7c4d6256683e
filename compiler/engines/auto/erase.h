/* Erases the boxes of deleted rules from a forest, in place. */
#pragma once

#include "compiler/base/util.h"
#include "maps/auto.h"

/* @bytes are the first ROOT_BYTES of the address space. Afterwards no key gets any of @results. A
 * key that had one gets its next match, provided that the build relied on none of them (see
 * box_rely_on()). */
void forest_erase(uint8_t *bytes, const struct auto_forest *forest, const uint32_t *results,
		  size_t count);
