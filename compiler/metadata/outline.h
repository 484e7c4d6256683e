/* The outline of an indexed image: its text without rules and indexed elements. That of many
 * customers is slow to parse, so an update reads only the declarations that it mentions. */
#pragma once

#include "compiler/base/digest.h"
#include "compiler/base/text.h"
#include "compiler/base/word.h"
#include "compiler/image/image.h"
#include "compiler/model/options.h"
#include "compiler/model/policy.h"

/* A chain, set or other object in the outline's text. */
struct declaration {
	struct word text, name;
	struct word table; /* its family and name */
	enum {
		DECLARES_CHAIN,
		DECLARES_SET,
		DECLARES_OTHER
	} kind;
	bool is_base;
	uint8_t *is_needed; /* of a verdict map: a bit for each element; NULL: all are */
	uint32_t n_elements;
};

/* Starts zeroed. */
struct outline {
	const struct image *image;
	struct arena arena;
	VEC(struct declaration) all;
	VEC(uint32_t) chains, sets; /* indexes of .all, by their numbers in the image */
	struct digest_map mentioned;
	/* After outline_read(): the image's number for each chain and set of the policy. */
	VEC(uint32_t) read_chains, read_sets;
	size_t read_bytes;
};

#define AUTO_OUTLINE CLEANUP(outline_free)

static inline void outline_free(struct outline *outline)
{
	arena_free(&outline->arena);
}

static inline struct declaration *outline_chain(const struct outline *outline, uint32_t number)
{
	return &outline->all.at[outline->chains.at[number]];
}

static inline struct declaration *outline_set(const struct outline *outline, uint32_t number)
{
	return &outline->all.at[outline->sets.at[number]];
}

/* Whether the outline declares the set. */
static inline bool set_is_outlined(const struct set *set)
{
	return set->name && !set->is_meter;
}

/* Whether its elements are in the index instead. */
bool set_is_indexed(const struct set *set);
/* Returns 0, -ENOMEM, or -EAGAIN if the outline would be too large. */
int outline_print(struct text *out, const struct policy *policy);

/* Returns 0, -ENOMEM, or -EAGAIN if the text does not agree with the index. */
int outline_open(struct outline *outline, const struct image *image);
/* Takes each word of @text for a name. Returns 0 or -ENOMEM. */
int outline_mention(struct outline *outline, struct word text);
/* Reads the tables, the base chains, and whatever is mentioned, into an empty @policy. */
int outline_read(struct outline *outline, struct policy *policy, struct compile_options *options,
		 struct diag *diag);
/* Does all three for one text. If it has to, it reads the whole outline. */
int outline_read_mentioned(struct policy *policy, struct compile_options *options,
			   const struct image *image, const char *text, struct diag *diag);

/* Copies the first item of @list, and those whose bit, counted from @first, is set. Returns how
 * many items the list has. */
uint32_t list_cut(struct text *out, struct word list, const char *separator,
		  const uint8_t *is_needed, uint32_t first, uint32_t count);
