/* A bulk set: one of IPv4 addresses, of which a patch needs too much to compile it as usual. Its
 * lookup table is written straight from the index, in one pass. */
#pragma once

#include "compiler/image/image.h"
#include "compiler/key/values.h"
#include "compiler/tables/tables.h"

struct bulk {
	const struct image *image;
	uint32_t set;
	struct values toggled; /* the values that have come or gone since */
	node_ref node;	       /* once it is written; it reads the key word KEY_SCRATCH */
};

/* Fails as tables_add() does. */
int bulk_write(struct bulk *bulk, struct tables *tables);
