/* Locates an operand's value: in fixed words of the key, or through ops that fetch it. */
#pragma once

#include "compiler/key/values.h"

#define LANE_WORDS_MAX 4
#define CONCATENATION_WORDS_MAX (KEY_WORDS - KEY_SCRATCH)

/* The ops that put an operand's masked value into key words, most significant first. */
struct fetch {
	unsigned int n_words;
	struct op ops[LANE_WORDS_MAX];
	uint32_t max[LANE_WORDS_MAX];
	struct op exists; /* a presence test; it has a code if no value is free to mean "absent" */
};

/* Returns the fixed key words that hold the operand's unmasked field. .n_words is 0 if none do. */
struct lane operand_fixed_lane(const struct operand *operand, enum family family);

/* Whether the field has the same value in every packet of @family. If so, sets @value. */
bool operand_is_constant(const struct operand *operand, enum family family, uint32_t *value);

/* The op that gives a random operand its value. */
struct op operand_draw(const struct operand *operand);

struct fetch operand_fetch(const struct operand *operand, enum family family);

static inline u128 operand_top(const struct operand *operand)
{
	return low_bits(operand_width_bits(operand));
}

static inline bool operand_is_masked(const struct operand *operand)
{
	return (operand->mask & operand_top(operand)) != operand_top(operand);
}

static inline bool operand_is_interface(const struct operand *operand)
{
	return operand->field == FIELD_META_IIF || operand->field == FIELD_META_IIFNAME;
}
