/* Detects prefixes from truncated downloads. A file that stops inside "203.0.113.0/24" ends with
 * "203.0.113.0/2", a quarter of all addresses. Its host bits show the damage. */
#pragma once

#include "compiler/base/diag.h"

/* Follows the quoted prefix in a message. */
#define CUT_PREFIX                                                      \
	"has host bits under a very short length, as if cut short" HELP \
	"fetch the file again, or clear the host bits if so wide a network is meant"

/* Every length that has lost a digit is below this. */
static inline unsigned int cut_length_limit(unsigned int width_bits)
{
	return width_bits == 128 ? 13 : 4;
}

static inline bool prefix_looks_cut(u128 address, unsigned int length, unsigned int width_bits)
{
	return length < (width_bits == 128 ? 16 : 8) && address & low_bits(width_bits - length);
}
