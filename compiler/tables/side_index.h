/* A hash index that finds the entries of a side map (maps/side.h) in user space. */
#pragma once

#include "compiler/base/arena.h"
#include "maps/side.h"

/* An open-addressing table over an array of entries that the caller owns. Starts zeroed. */
struct side_index {
	uint32_t *slots; /* 1 + an index of the array, or 0 */
	size_t n_slots;
};

/* Rebuilds the index for @count entries, with room for twice that. Of equal keys the last wins. */
int side_index_fill(struct side_index *index, struct arena *arena, const struct side_entry *entries,
		    size_t count);

/* Returns the slot that holds @key, or the empty slot where it belongs. */
uint32_t *side_index_slot(const struct side_index *index, const struct side_entry *entries,
			  const union side_key *key);

/* Truncates @key to a prefix of @length bits, which includes the table id. */
void lpm_key_cut(struct lpm_key *key, unsigned int length);
