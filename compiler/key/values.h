/* Sets of field values, and how they lie across key words. */
#pragma once

#include "compiler/model/policy.h"
#include "compiler/tables/boxes.h"

/* Sorted ranges that do not overlap, in storage that belongs to someone else. */
struct values {
	const struct range *at;
	size_t count;
};

/* The key words that hold one field, most significant first. */
struct lane {
	uint32_t word, n_words;
};

bool values_hold(struct values values, u128 value);

/* These put any new ranges in @arena, and return 0 or -ENOMEM. */
int values_unite(struct arena *arena, const struct range *ranges, size_t count, struct values *out);
int values_intersect(struct arena *arena, struct values *values, struct values other);
int values_complement(struct arena *arena, struct values *values, u128 top);

/* A range over several words is no box, but it falls into at most seven pieces that are.
 * With decimal digits for words, 187-412 gives 187-189, 190-199, 200-399, 400-409, 410-412.
 * A walk starts zeroed but for .values; each call that returns true sets .piece. */
struct piece_walk {
	struct values values;
	struct range piece;
	size_t index;
	bool midway;
};

bool piece_next(struct piece_walk *walk);
size_t values_count_pieces(struct values values);

static inline struct span piece_span(struct range piece, struct lane lane, unsigned int index)
{
	unsigned int shift = 32 * (lane.n_words - 1 - index);

	return (struct span){ piece.lo >> shift, piece.hi >> shift };
}

/* The largest value of a fixed key word, which may be its "absent". */
uint32_t key_word_max(enum family family, uint32_t word);
