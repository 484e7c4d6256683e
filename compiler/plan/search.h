/* Writes a plan's data, including the search tables that map a field's values to targets. */
#pragma once

#include "compiler/base/digest.h"
#include "compiler/base/vec.h"
#include "compiler/image/image.h"

/* Set .arena and zero the rest. */
struct plan_data {
	struct arena *arena;
	VEC(uint8_t) bytes;
	VEC(struct ref_run) targets; /* words that hold targets, or refs to tables */
	VEC(struct search) lookups;  /* the searches that give numbers; equal ones are shared */
	struct digest_map lookup_numbers;
};

/* Appends zeroed bytes and returns their offset, -ENOMEM, or -E2BIG past PLAN_DATA_MAX. */
int data_add(struct plan_data *data, size_t size);
int data_note_targets(struct plan_data *data, uint32_t offset, uint32_t count, uint32_t stride);

/* The values from .from up to the next cut go to .target. The first cut is from 0. */
struct cut {
	u128 from;
	int target;
	uint32_t pad[3]; /* explicit padding, since cuts are hashed */
};

struct cuts {
	struct cut *at;
	size_t count, room;
};

/* Appends a cut, unless the last one has the same target. */
int cuts_add(struct cuts *cuts, struct arena *arena, u128 from, int target);

/* Splits @cuts on a field of several words into cuts on its first word. Where the later words
 * matter, @rest returns the target for their cuts, or a negative errno. */
int cuts_of_first_word(struct cuts *first, struct arena *arena, struct cuts cuts,
		       unsigned int n_words, int64_t (*rest)(void *context, struct cuts cuts),
		       void *context);

struct search {
	plan_ref root; /* the result itself, if no table is needed */
	unsigned int n_words;
	struct search_depth depth;
};

/* Writes the tables for @cuts, which hold targets if @has_targets and else numbers. */
int search_write(struct search *search, struct plan_data *data, struct cuts cuts,
		 unsigned int n_words, bool has_targets);
