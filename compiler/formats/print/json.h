/* Writes a policy in the form of libnftables-json(5), which nft and the JSON reader read back.
 *
 *   json.c  tables and what they hold      json_terms.c  statements, expressions and values */
#pragma once

#include <jansson.h>

#include "compiler/formats/print/print.h"

/* Appends the array of the member "nftables", with an item on each line. @only may be NULL. Warns
 * of what has no JSON form. */
int policy_print_json(const struct policy *policy, const struct selection *only, struct text *out,
		      struct diag *diag);

/* All that follow return NULL if memory runs out. */

/* Bytes that are not UTF-8 become U+FFFD. */
json_t *json_of_text(const char *text);
/* These take over both values, and return the first. */
json_t *json_with(json_t *object, const char *key, json_t *member);
json_t *json_plus(json_t *array, json_t *item);

/* JSON has whole seconds. */
static inline json_t *json_of_duration(uint64_t ms)
{
	return json_integer((json_int_t)howmany(ms, 1000));
}

json_t *json_of_field(const struct operand *operand);
json_t *json_of_element(const struct policy *policy, const struct set *set, size_t index);
json_t *json_of_term(const struct policy *policy, const struct term *term);
/* These add members to @object, which they take over. */
json_t *json_with_rate(json_t *object, const struct limit *limit);
json_t *json_with_synproxy(json_t *object, struct synproxy_options options);
