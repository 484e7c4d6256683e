/* nftables JSON is rewritten as nftables text, so that one reader decides what rules mean.
 *
 *   document.c  the file, and its places      forms.c  how each JSON object is spelt as text
 *   writer.c    chooses a form, fills it in    styles.c  writes its members
 *   types.c     recovers what nft leaves out of a set's type */
#pragma once

#include <jansson.h>

#include "compiler/base/diag.h"
#include "compiler/base/text.h"

#define SEE_SCHEMA "compare it with what 'nft -j list ruleset' prints, or load the rules as text"

/* The text of {"NAME": {...}}. The first form of that name which has a place for every member is
 * used, so none is ever ignored. In .text,
 *   <member> or <member:style>  is that member, and <> the value itself if it is not an object;
 *   [...]                       is left out unless its members are there.
 * The styles are in styles.c. A list of forms ends with a NULL name. */
struct form {
	const char *name, *text;
};

extern const struct form command_forms[], declaration_forms[], reference_forms[], statement_forms[],
	expression_forms[];

struct writer {
	struct text *out;
	struct diag *diag;
	struct place place;
	bool for_prefilter; /* a prefilter accepts an "xt" with no name */
	bool is_listing;    /* of nft, for a prefilter: what has no form is untranslatable */
	unsigned int depth;
	bool quotes_values; /* values are compared with a name, such as an interface's */
};

/* writer.c */
/* Writes one item of the "nftables" array, on one line. */
int write_command(struct writer *writer, json_t *item);
int write_object(struct writer *writer, const struct form *forms, json_t *value);
/* Removes what has been written from @start on. */
void writer_take_back(struct writer *writer, size_t start);

/* types.c */
/* If @item is a rule, records in the object @keys the key with which it uses each set. */
void note_set_keys(json_t *keys, json_t *item);
void restore_set_type(json_t *item, const json_t *keys);

/* styles.c */
/* @value is a member of @parent. It is NULL only for a style that has a default. */
int write_styled(struct writer *writer, char style, json_t *parent, json_t *value);
int writer_expected(struct writer *writer, const char *wanted, const json_t *found);
bool json_string_is(const json_t *value, const char *text);
/* Empty unless @value is an object of one member. */
const char *json_sole_key(json_t *value);
