/* NODE_LPM: a longest-prefix match on one field, in a table of the kernel's LPM trie (maps/side.h).
 * The walk continues at the value's .found. */
#pragma once

#include "maps/side.h"

struct lpm_lookup {
	__u32 table;
	/* The field's key words, most significant first. No prefix is long enough to reach the
	 * unused ones. */
	__u8 word[LPM_KEY_WORDS];
};
