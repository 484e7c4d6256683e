/* Parses and prints numbers and IP addresses. Each parser consumes the whole word or fails. */
#pragma once

#include "compiler/base/text.h"
#include "compiler/base/word.h"

/* Formats disagree on whether 010 is octal, so every reader must choose. */
enum leading_zero {
	ZERO_IS_DECIMAL,
	ZERO_IS_OCTAL
};

/* Decimal, or hexadecimal after 0x. A number too great for 64 bits gives UINT64_MAX. */
bool number_parse(struct word word, enum leading_zero zero, uint64_t *number);
bool ipv4_parse(struct word word, enum leading_zero zero, u128 *address);
bool ipv4_has_leading_zero(struct word address);
bool ipv6_parse(struct word word, u128 *address);

void ipv4_print(struct text *out, uint32_t address);
/* In the form of RFC 5952. */
void ipv6_print(struct text *out, u128 address);
