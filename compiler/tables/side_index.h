/* Finds the entries of a side map (maps/side.h) in user space. */
#pragma once

#include "compiler/base/arena.h"
#include "maps/side.h"

/* Open addressing over an array of entries that its user keeps. Starts zeroed. */
struct side_index {
	uint32_t *slots; /* 1 + a place in the array, or 0 */
	size_t n_slots;
};

/* Indexes @count entries afresh, with room for as many again. Of equal keys the last counts. */
int side_index_fill(struct side_index *index, struct arena *arena, const struct side_entry *entries,
		    size_t count);

/* The slot that holds @key, or the empty one where it belongs. */
uint32_t *side_index_slot(const struct side_index *index, const struct side_entry *entries,
			  const union side_key *key);

/* Cuts @key to @length bits, of which the first are its table's. */
void lpm_key_cut(struct lpm_key *key, unsigned int length);
