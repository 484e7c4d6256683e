/* Sets of field values as lists of ranges, and their split into boxes over 32-bit key words. */
#pragma once

#include "compiler/model/policy.h"
#include "compiler/tables/boxes.h"

/* Sorted ranges that do not overlap. It does not own them. */
struct values {
	const struct range *at;
	size_t count;
};

/* A lane: the consecutive key words that hold one field, most significant first. */
struct lane {
	uint32_t word, n_words;
};

bool values_hold(struct values values, u128 value);

/* These put any new ranges in @arena, and return 0 or -ENOMEM. */
int values_unite(struct arena *arena, const struct range *ranges, size_t count, struct values *out);
int values_intersect(struct arena *arena, struct values *values, struct values other);
int values_complement(struct arena *arena, struct values *values, u128 top);

/* Splits ranges into pieces. A range over several words is not a box, but it splits into at most
 * seven pieces that are. With decimal digits for words, 187-412 gives 187-189, 190-199, 200-399,
 * 400-409 and 410-412.
 *
 * Set .values and zero the rest. Each piece_next() that returns true sets .piece. */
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

/* The largest value of a fixed key word, which may be the one that means "absent". */
uint32_t key_word_max(enum family family, uint32_t word);
