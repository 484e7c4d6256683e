/* Where operands are: in the fixed words of the key, or wherever ops can fetch them from. */
#pragma once

#include "compiler/key/values.h"

#define LANE_WORDS_MAX 4
#define CONCATENATION_WORDS_MAX (KEY_WORDS - KEY_SCRATCH)

/* The ops that put an operand's masked value into words, most significant first. */
struct fetch {
	unsigned int n_words;
	struct op ops[LANE_WORDS_MAX];
	uint32_t max[LANE_WORDS_MAX];
	struct op exists; /* if it has a code: the value leaves no room to say "absent" */
};

/* The fixed words that hold the operand's field as it is. None if .n_words is 0. */
struct lane operand_fixed_lane(const struct operand *operand, enum family family);

/* Whether every packet of @family has the same value in the field, and which. */
bool operand_is_constant(const struct operand *operand, enum family family, uint32_t *value);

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
