/* Writes the index of compiler/image/index_layout.h, and reads a set's elements from it. */
#pragma once

#include "compiler/emit/emit.h"

/* Starts zeroed. */
struct index {
	struct arena arena;
	struct text outline;
	VEC(struct line) lines;
	VEC(struct bbox) bboxes;
	VEC(uint32_t) set_users;
	VEC(struct indexed_chain) chains;
	VEC(struct indexed_set) sets;
	VEC(uint32_t) set_words;
};

#define AUTO_INDEX CLEANUP(index_free)

/* Adds an index to @parts, unless the policy cannot be patched, or is so small that recompiling it
 * is as fast. Returns 0 or -ENOMEM. */
int index_write(struct index *index, struct image *parts, const struct policy *policy,
		const struct lowering *lowering, const struct emitter *emitter);
void index_free(struct index *index);

/* Whether the outline declares the set. */
static inline bool set_is_outlined(const struct set *set)
{
	return set->name && !set->is_meter;
}

struct range indexed_element(const struct image *image, uint32_t set, size_t index);
/* Returns the indexes of the set's elements that overlap @range. */
struct slice indexed_overlapping(const struct image *image, uint32_t set, struct range range);
