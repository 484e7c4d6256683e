/* Collects the value lists of all reachable matches. Each named set and long list is sorted,
 * measured and hashed once, however many rules use it. */
#pragma once

#include "compiler/key/values.h"
#include "compiler/scope/reach.h"

/* A list of up to this many ranges is cheap enough to process again at each use. */
#define SHORT_LIST_MAX 32

struct list {
	struct values values; /* for a concatenation: the set's elements, unchanged */
	u128 digest;
	size_t pieces;
	size_t uses;
};

/* The elements of a verdict map that share one verdict. */
struct branch_list {
	struct term verdict;
	VEC(struct range) elements;
	uint32_t list; /* 1 + an index of lists.distinct */
};

/* Starts zeroed. */
struct lists {
	const struct policy *policy;
	VEC(struct list) distinct;
	uint32_t *of_term; /* 1 + an index of .distinct, or 0 */
	VEC(struct branch_list) branches;
	struct slice *branches_of_set;
};

/* A match, or a verdict map's test for one of its verdicts. */
struct match {
	const struct term *term;
	const struct operand *operand; /* the first of its key */
	unsigned int n_keys;
	bool is_live; /* a lookup in a live set, so .values is empty */
	struct values values;
	const struct list *list;    /* NULL for a short list of one key */
	const struct term *verdict; /* only for a verdict map */
};

int lists_gather(struct lists *lists, struct arena *arena, const struct reach *reach);

uint32_t term_count_matches(const struct lists *lists, const struct term *term);
struct match term_match(const struct lists *lists, const struct term *term, uint32_t index);

/* Whether a single-key match is true of a field that is present and has @value. */
static inline bool match_holds(const struct match *match, u128 value)
{
	return values_hold(match->values, value & match->operand->mask) != match->term->negated;
}
