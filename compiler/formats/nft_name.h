/* Turns names from other formats into valid, unique nftables names. */
#pragma once

#include "compiler/formats/names.h"

/* Returns a valid name like @wanted that is not yet in @scope of @claimed, and adds it there. The
 * table grows in @scratch, and the name is allocated in @owner. Returns NULL if memory runs out. */
const char *nft_name_claim(struct names *claimed, struct arena *scratch, uint32_t scope,
			   struct word wanted, struct arena *owner);
