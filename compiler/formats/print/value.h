/* Writes values in nftables syntax. */
#pragma once

#include "compiler/base/text.h"
#include "compiler/model/policy.h"

/* A rule's identity keeps the spelling of the first release: raw payload in decimal, and
 * neighbouring values of TCP flags as a range. */
enum spelling {
	SPELLING_USUAL,
	SPELLING_IDENTITY,
};

/* By name if it has one that every host knows. */
void value_print(struct text *out, enum value_type type, u128 value);
/* As a value, a prefix or a range, whichever fits first. */
void range_print(struct text *out, enum value_type type, struct range range);
/* As "lo-hi", even if the two are equal. */
void range_print_ends(struct text *out, enum value_type type, struct range range);
void range_print_hex(struct text *out, struct range range);
void tcp_flags_print(struct text *out, uint8_t flags, const char *separator);
void duration_print(struct text *out, uint64_t ms);
/* Without its mask. */
void field_print(struct text *out, const struct operand *operand);
void element_print(struct text *out, const struct set *set, const struct range *element);
void element_print_as(struct text *out, const struct set *set, const struct range *element,
		      enum spelling spelling);
bool set_key_is_nameless(const struct set *set);
/* As "type ..." or, where a type has no name, "typeof ...". */
void set_key_print(struct text *out, const struct set *set);
