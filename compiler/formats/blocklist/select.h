/* --select: picks the entries of a list by their attributes, such as a country or a service.
 *
 * A reader describes an entry, one attribute at a time, before it adds the entry. No attribute is
 * kept: each only marks the conditions that it meets, and lengthens the entry's remark. */
#pragma once

#include "compiler/base/word.h"
#include "compiler/formats/read.h"
#include "compiler/model/origins.h"

#define CONDITIONS_MAX 32

struct wanted {
	struct word text;
	VEC(struct word) spellings; /* each ends in a NUL */
	bool is_pattern, was_met;
};

/* A few distinct words, for a message. */
struct examples {
	char text[240];
	bool has_more;
};

/* One of the key's values must be wanted or, if it is negated, none. */
struct select_condition {
	struct word key;
	const char *synonyms;
	VEC(struct wanted) values;
	bool negated, key_was_seen, was_met;
	struct examples seen;
};

/* What is known of the next entry. A reader saves and restores it to leave a nested part. */
struct description {
	uint32_t met; /* a bit for each condition */
	uint32_t remark_length;
};

struct selector {
	VEC(struct select_condition) conditions;
	uint32_t needed; /* the value of description.met that selects an entry */
	size_t n_attributes;
	struct examples keys;
	struct description description;
	char remark[REMARK_MAX_BYTES];
};

/* The key of a nested attribute, such as "country.iso_code". A long one is cut. */
struct key_path {
	char at[96];
	size_t length;
};

/* Takes the conditions that are for every list, or for the set called @set. */
int selector_begin(struct selector *selector, struct arena *arena,
		   const struct list_options *options, struct word set, struct diag *diag);

/* Only selector_describe() puts the attribute in the remark. */
void selector_mark(struct selector *selector, struct word key, struct word value);
void selector_describe(struct selector *selector, struct word key, struct word value);

static inline bool selector_takes(const struct selector *selector)
{
	return selector->description.met == selector->needed;
}

/* The first condition whose key no attribute has had, or NULL. */
const struct select_condition *selector_unseen_key(const struct selector *selector);
/* Refuses a key that the list lacks. A value that it lacks is an error if @is_fatal, and else gets
 * a warning. */
int selector_conclude(const struct selector *selector, struct place place, bool is_fatal,
		      struct diag *diag);

struct key_path key_path_add(struct key_path path, struct word key);

static inline struct word key_path_word(const struct key_path *path)
{
	return (struct word){ path->at, path->length };
}

/* countries.c */
/* Adds the codes and English names of each wanted country to its spellings. Returns 0 or
 * -ENOMEM. */
int countries_spell(struct select_condition *condition, struct arena *arena);
int wanted_add_spelling(struct wanted *wanted, struct arena *arena, struct word spelling);
