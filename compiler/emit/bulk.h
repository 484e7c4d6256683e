/* Bulk sets. If a patch needs too many elements of an IPv4 address set to compile them as usual,
 * the set's lookup table is written straight from the image's index, in one pass. */
#pragma once

#include "compiler/image/image.h"
#include "compiler/key/values.h"
#include "compiler/tables/tables.h"

struct bulk {
	const struct image *image;
	uint32_t set;
	struct values toggled; /* the values added or deleted since the image was compiled */
	node_ref node;	       /* set by bulk_write(); it reads key word KEY_SCRATCH */
};

/* Fails as tables_add() does. */
int bulk_write(struct bulk *bulk, struct tables *tables);
