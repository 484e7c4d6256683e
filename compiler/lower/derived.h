/* Derived words: those that ops work out before a match. One family's are numbered from
 * KEY_DERIVED without limit, and equal ones get one number. */
#pragma once

#include "compiler/base/digest.h"
#include "compiler/key/operands.h"
#include "compiler/lower/box_list.h"

/* The last three are lookups, which answer LOOKUP_HIT or LOOKUP_MISS and read no other lookup. */
enum derived_kind {
	DERIVED_BY_OP,
	DERIVED_IN_VALUES, /* whether .lane holds one of .values */
	DERIVED_IN_BOXES,  /* whether one of .boxes holds the key: a concatenation */
	DERIVED_IN_LIVE_SET,
};

struct derived {
	enum derived_kind kind;
	uint32_t max;
	bool can_change; /* by an effect */
	struct op op;
	struct lane lane;
	struct values values;
	const struct box_list *boxes;
	const struct term *term; /* that names the live set */
};

/* Starts zeroed, but for the first two members. */
struct derivations {
	struct arena *arena;
	enum family family;
	VEC(struct derived) list;
	struct digest_map words;
};

/* Sets @word to the one known by @digest and returns 0. If there is none, the next to be added
 * will be it, and this returns 1. */
int derived_find(struct derivations *derivations, u128 digest, uint32_t *word);
int derived_add_lookup(struct derivations *derivations, struct derived lookup);

/* The words that hold the operand's masked value. Unless @exists is left 0, the packet has the
 * operand only if that word is 1. */
int derived_lane(struct derivations *derivations, const struct operand *operand, struct lane *lane,
		 uint32_t *exists);

static inline const struct derived *derived_at(const struct derivations *derivations, uint32_t word)
{
	return &derivations->list.at[word - KEY_DERIVED];
}

static inline uint32_t word_max(const struct derivations *derivations, uint32_t word)
{
	return word < KEY_DERIVED ? key_word_max(derivations->family, word) :
				    derived_at(derivations, word)->max;
}

static inline bool word_can_change(const struct derivations *derivations, uint32_t word)
{
	return word < KEY_DERIVED ? word == KEY_DSCP : derived_at(derivations, word)->can_change;
}

/* Writes a bound for each word of @lane that @piece narrows, and returns how many. */
size_t piece_bounds(const struct derivations *derivations, struct range piece, struct lane lane,
		    struct bound *bounds);
