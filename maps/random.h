/* Random numbers for rules. A lookup may need the same key word several times, so a packet gets one
 * seed, and each mention of a random number is a hash of that seed and of its op's .draw. */
#pragma once

#include "maps/action.h"

#define RANDOM_FACTOR_1 0x85ebca6bu
#define RANDOM_FACTOR_2 0xc2b2ae35u

/* An OP_RANDOM's .selector. */
enum {
	RANDOM_MASKED, /* 32 bits, ANDed with .mask */
	RANDOM_SCALED, /* one of the .mask numbers from .fill on */
};

/* MurmurHash3's last step. It is a permutation, so an even spread stays even. */
static inline __u32 random_mix(__u32 bits)
{
	bits = (bits ^ bits >> 16) * RANDOM_FACTOR_1;
	bits = (bits ^ bits >> 13) * RANDOM_FACTOR_2;
	return bits ^ bits >> 16;
}

static inline __u32 random_value(const struct op *op, __u32 seed)
{
	const __u32 bits = random_mix(seed ^ op->draw);

	return op->selector == RANDOM_SCALED ? op->fill + (__u32)((__u64)bits * op->mask >> 32) :
					       bits & op->mask;
}
