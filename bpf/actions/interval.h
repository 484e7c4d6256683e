/* Finds the prefix or range of a dynset that holds a key. See maps/interval.h.
 *
 * Each step hides its pointers with opaque(). Clang would otherwise keep the words of one step on
 * the stack for the next, and the program's calls would pass the kernel's 512 bytes. */
#pragma once

#include "bpf/actions/clock.h"
#include "maps/interval.h"

/* Looks up the key that has the search's .lower and .differing, and @tag. The key stays in
 * scratch->entry. */
INLINE struct element *tagged_find(dynset_ref dynset, struct dynset_scratch *scratch, __u32 tag)
{
	const struct interval_search *search;
	struct element_key *key;
	__u64 n_words;

	opaque(scratch);
	search = &scratch->search;
	key = &scratch->entry.key;
	n_words = search->n_words;
	opaque(n_words);
	if (n_words > INTERVAL_WORDS_MAX)
		return NULL;
	*key = (struct element_key){ 0 };
	__builtin_memcpy(key->word, search->lower, sizeof(search->lower));
	__builtin_memcpy(key->word + n_words, search->differing, sizeof(search->differing));
	key->word[2 * n_words] = tag;
	key->word[POOL_WORD_MEMBER] = slot_member(search->slot);
	return dynset_find(dynset, key);
}

/* Whether each field of @key lies in the search's range. It subtracts with a borrow, to spare the
 * verifier the branches. */
INLINE bool range_holds(const struct interval_search *search, const struct element_key *key)
{
	__u64 below = 0, above = 0, outside = 0;

	opaque(search);
	opaque(key);
	UNROLLED
	for (__u32 word = INTERVAL_WORDS_MAX; word--;) {
		const __u64 value = key->word[word], lower = search->lower[word];
		const __u64 joins = search->joins >> word & 1;

		outside |= (below | above) & ~joins;
		below = (value - lower - (below & joins)) >> 63;
		above = ((lower ^ search->differing[word]) - value - (above & joins)) >> 63;
		opaque(below);
		opaque(above);
		opaque(outside);
		opaque(search);
		opaque(key);
	}
	return !(outside | below | above);
}

/* Turns the search's prefix into its range. Returns false if it has none. */
INLINE bool range_follow(dynset_ref dynset, struct dynset_scratch *scratch)
{
	struct interval_search *search = &scratch->search;
	struct element *ends = tagged_find(dynset, scratch, TAG_LOWER);

	if (!ends)
		return false;
	UNROLLED
	for (__u32 word = 0; word < INTERVAL_WORDS_MAX; word++) {
		search->lower[word] = *index_word_at(ends, word);
		search->differing[word] = 0;
	}
	ends = tagged_find(dynset, scratch, TAG_UPPER);
	if (!ends)
		return false;
	UNROLLED
	for (__u32 word = 0; word < INTERVAL_WORDS_MAX; word++)
		search->differing[word] = *index_word_at(ends, word);
	return true;
}

/* Whether an unexpired element of this shape holds the call's key. A call would nest too deep. */
INLINE bool shape_probe(const struct generation *gen, struct statement_args *call,
			dynset_ref dynset, struct dynset_scratch *scratch, __u32 shape)
{
	struct interval_search *search = &scratch->search;
	struct statement_clock *clock;
	struct element *element;

	opaque(search);
	opaque(call);
	UNROLLED
	for (__u32 word = 0; word < INTERVAL_WORDS_MAX; word++) {
		search->differing[word] = shape_host_mask(shape, word);
		search->lower[word] = call->key.word[word] & ~search->differing[word];
	}
	if (shape & SHAPE_RANGE &&
	    !(range_follow(dynset, scratch) && range_holds(search, &call->key)))
		return false;
	element = tagged_find(dynset, scratch, TAG_ELEMENT | search->joins);
	if (!element)
		return false;
	opaque(gen);
	opaque(call);
	clock = clock_of(gen);
	return clock && element_is_alive(gen, clock, element, call);
}

enum probe_result {
	PROBE_MISSED,
	PROBE_FOUND,
	PROBE_GOES_ON,
};

/* Tries the shapes on the search's page, and moves to the next page. Returns an enum
 * probe_result. */
GLOBAL int page_probe(const struct generation *gen, struct statement_args *call)
{
	struct dynset_scratch *scratch;
	struct interval_search *search;
	struct element *page;
	dynset_ref dynset;
	__u32 level;

	if (!gen || !call)
		return PROBE_MISSED;
	scratch = dynset_scratch_of(gen);
	if (!scratch)
		return PROBE_MISSED;
	search = &scratch->search;
	dynset = dynset_at(gen, search->slot);
	if (!dynset)
		return PROBE_MISSED;
	level = search->page / DIRECTORY_PAGES;
	__builtin_memset(search->lower, 0, sizeof(search->lower));
	__builtin_memset(search->differing, 0, sizeof(search->differing));
	search->lower[0] = directory_bits(call->key.word[0], level % 4);
	page = tagged_find(dynset, scratch, TAG_DIRECTORY | search->page);
	if (page) {
		search->joins = page->serial;
		UNROLLED
		for (__u32 index = 0; index < INDEX_WORDS; index++) {
			__u32 shape;

			opaque(page);
			opaque(scratch);
			search = &scratch->search;
			shape = *index_word_at(page, index);
			if (!shape)
				break;
			if (shape == SHAPE_DEEPER)
				search->last_level++;
			else if (shape_probe(gen, call, dynset, scratch, shape))
				return PROBE_FOUND;
		}
	}
	opaque(scratch);
	search = &scratch->search;
	level = search->page / DIRECTORY_PAGES;
	if (page && *index_word_at(page, INDEX_WORDS - 1) && ++search->page % DIRECTORY_PAGES)
		return PROBE_GOES_ON;
	search->page = (level + 1) * DIRECTORY_PAGES;
	return level < search->last_level ? PROBE_GOES_ON : PROBE_MISSED;
}

/* Returns the unexpired interval that holds the call's key, or NULL. Its key is then in the entry
 * of the scratch space. */
INLINE struct element *interval_find(const struct generation *gen,
				     const struct dynset_binding *place, dynset_ref dynset,
				     struct statement_args *call)
{
	struct dynset_scratch *scratch = dynset_scratch_of(gen);
	int step = PROBE_MISSED;

	if (!scratch)
		return NULL;
	scratch->search.slot = place->slot;
	scratch->search.n_words = interval_words(place->flags);
	scratch->search.page = scratch->search.last_level = 0;
	UNROLLED
	for (__u32 pages = 0; pages < DIRECTORY_LEVELS * DIRECTORY_PAGES; pages++) {
		step = page_probe(gen, call);
		opaque(step);
		if (step != PROBE_GOES_ON)
			break;
	}
	return step == PROBE_FOUND ? dynset_find(dynset, &scratch->entry.key) : NULL;
}
