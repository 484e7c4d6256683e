/* Derived words: key words that ops compute before a match, such as a masked field or the answer of
 * a set lookup. Each family numbers its own from KEY_DERIVED, without limit. Equal ones share a
 * number. */
#pragma once

#include "compiler/base/digest.h"
#include "compiler/key/operands.h"
#include "compiler/lower/box_list.h"

/* The last three are lookups. They give LOOKUP_HIT or LOOKUP_MISS, and never read another
 * lookup. */
enum derived_kind {
	DERIVED_BY_OP,
	DERIVED_IN_VALUES, /* whether .lane holds one of .values */
	DERIVED_IN_BOXES,  /* whether one of .boxes holds the key: a concatenation */
	DERIVED_IN_LIVE_SET,
};

struct derived {
	enum derived_kind kind;
	uint32_t max;
	bool can_change; /* a statement can change its value */
	struct op op;
	struct lane lane;
	struct values values;
	const struct box_list *boxes;
	const struct term *term; /* the term that names the live set */
};

/* One family's derived words. Set .arena and .family, and zero the rest. */
struct derivations {
	struct arena *arena;
	enum family family;
	VEC(struct derived) list;
	struct digest_map words;
};

/* Sets @word to the derived word for @digest. Returns 0 if that word exists, or 1 if it is new, in
 * which case the caller must add it next. */
int derived_find(struct derivations *derivations, u128 digest, uint32_t *word);
int derived_add_lookup(struct derivations *derivations, struct derived lookup);

/* Sets @word to a word that is 1 while the lease covers @copy, and otherwise 0. */
int derived_lease(struct derivations *derivations, uint32_t copy, uint32_t *word);

/* Sets @lane to the words that hold the operand's masked value. If it also sets @exists, the packet
 * has the operand only when that word is 1. */
int derived_lane(struct derivations *derivations, const struct operand *operand, struct lane *lane,
		 uint32_t *exists);

/* Sets @word to the one that holds the whole conntrack word. */
int derived_conntrack(struct derivations *derivations, uint32_t *word);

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

/* Writes a bound for each word of @lane that @piece restricts, and returns their count. */
size_t piece_bounds(const struct derivations *derivations, struct range piece, struct lane lane,
		    struct bound *bounds);
