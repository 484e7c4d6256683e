/* Writes the keys and the index by which a dynset holds prefixes and ranges (maps/interval.h). */
#pragma once

#include "compiler/base/digest.h"
#include "compiler/base/range_list.h"
#include "compiler/base/vec.h"
#include "maps/interval.h"

/* How the words of a key make fields. */
struct key_layout {
	unsigned int n_words;
	unsigned int joins; /* see TAG_JOINS; a single value does not tell them */
};

static inline bool key_is_interval(const struct element_key *key, unsigned int n_words)
{
	return n_words && key->word[2 * n_words];
}

unsigned int layout_count_fields(struct key_layout layout);
/* Single values may have any number of words, and intervals up to INTERVAL_WORDS_MAX. */
void key_of_ranges(struct key_layout layout, const struct range *fields, struct element_key *key);
void key_to_ranges(struct key_layout layout, const struct element_key *key, struct range *fields);
/* Orders keys, or structs that begin with one, word by word. */
int key_compare(const void *left, const void *right);

/* The index entries that some intervals need. Set the first three members, and zero the rest. */
struct interval_index {
	unsigned int n_words;
	/* Reads an entry that the dynset has already, or returns -ENOENT. May be NULL. */
	int (*read)(void *context, const struct element_key *key, struct element *value);
	void *context;
	struct arena arena;
	VEC(struct index_entry {
		struct element_key key;
		struct element value;
		bool is_changed;
	}) entries;
	struct digest_map numbers; /* of the entries, from 1 */
};

#define AUTO_INTERVAL_INDEX CLEANUP(interval_index_free)

static inline void interval_index_free(struct interval_index *index)
{
	arena_free(&index->arena);
}

#define SHAPES_MAX (DIRECTORY_PAGES * INDEX_WORDS)

/* Adds what finds the element @key, which is nothing for a single value. Returns -E2BIG if a
 * directory would have more than SHAPES_MAX. */
int interval_index_add(struct interval_index *index, const struct element_key *key);
