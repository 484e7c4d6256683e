/* A plan's data, and the tables in it that send each value of a field somewhere. */
#pragma once

#include "compiler/base/digest.h"
#include "compiler/base/vec.h"
#include "compiler/image/image.h"

/* Starts zeroed, but for .arena. */
struct plan_data {
	struct arena *arena;
	VEC(uint8_t) bytes;
	VEC(struct ref_run) targets; /* words that hold targets, or refs to tables */
	VEC(struct search) lookups;  /* the searches that give numbers, which equal ones share */
	struct digest_map lookup_numbers;
};

/* Appends zeroed bytes and returns their offset, -ENOMEM, or -E2BIG past PLAN_DATA_MAX. */
int data_add(struct plan_data *data, size_t size);
int data_note_targets(struct plan_data *data, uint32_t offset, uint32_t count, uint32_t stride);

/* The values from .from up to the next cut go to .target. The first cut is from 0. */
struct cut {
	u128 from;
	int target;
	uint32_t pad[3]; /* so that no byte of a digest is undefined */
};

struct cuts {
	struct cut *at;
	size_t count, room;
};

/* Appends a cut, unless it changes nothing. */
int cuts_add(struct cuts *cuts, struct arena *arena, u128 from, int target);

/* Cuts a field of several words by its first. Where the others matter, @rest gives the target for
 * their cuts, or a negative errno. */
int cuts_of_first_word(struct cuts *first, struct arena *arena, struct cuts cuts,
		       unsigned int n_words, int64_t (*rest)(void *context, struct cuts cuts),
		       void *context);

struct search {
	plan_ref root; /* the one result, if no table is needed */
	unsigned int n_words;
	struct search_depth depth;
};

/* Writes the tables for @cuts, which hold targets if @has_targets and else numbers. */
int search_write(struct search *search, struct plan_data *data, struct cuts cuts,
		 unsigned int n_words, bool has_targets);
