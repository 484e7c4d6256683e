/* The walker of flow caches (maps/cache.h). Each step tries one mask. */
#pragma once

#include "bpf/walkers/walker.h"

enum cache_cursor {
	CACHE_MASK,	   /* index in the list of the mask being tried */
	CACHE_MASK_COVERS, /* 1 + index of the first mask that keeps all the bits needed */
	CACHE_MASK_CHOSEN,
};

#define CACHE_HASH_FACTOR 0x9e3779b97f4a7c15ULL

INLINE struct cache_line *cache_mask_at(const struct generation *gen, const struct cache_node *node,
					__u32 place)
{
	return cache_line_at(gen, CACHE_FLOWS + node->mask_list % CACHE_MASK_LISTS * CACHE_MASKS +
					  place % CACHE_MASKS);
}

/* Copies the packet's flow to walk->fields.flow, and returns the index of its cache line. @mask may
 * be NULL. */
GLOBAL int cache_flow_gather(struct walk *walk, const struct cache_node *node,
			     const struct cache_line *mask)
{
	__u64 hash;

	if (!walk || !node)
		return 0;
	hash = (node->owner * (__u64)CACHE_MASKS + walk->cursor[CACHE_MASK]) * CACHE_HASH_FACTOR;
	UNROLLED
	for (__u32 index = 0; index < FIELDS_MAX; index++) {
		__u32 word = walk->key.word[node->word[index] % KEY_WORDS];

		if (index == node->n_words)
			break;
		if (node->use == CACHE_OF_PRODUCTS)
			word = walk->fields.reg[index];
		if (mask)
			word &= mask->word[index];
		walk->fields.flow[index] = word;
		hash = (hash ^ hash >> 32 ^ word) * CACHE_HASH_FACTOR;
	}
	return (int)(hash >> (64 - CACHE_FLOW_BITS));
}

INLINE bool cache_line_holds(const struct cache_line *line, const struct walk *walk,
			     const struct cache_node *node)
{
	__u32 differs = (line->owner ^ node->owner) | (line->mask ^ walk->cursor[CACHE_MASK]);

	if (differs)
		return false;
	UNROLLED
	for (__u32 index = 0; index < FIELDS_MAX; index++) {
		if (index == node->n_words)
			break;
		differs |= line->word[index] ^ walk->fields.flow[index];
	}
	return !differs;
}

INLINE int cache_find(const struct generation *gen, struct walk *walk,
		      const struct cache_node *node)
{
	const struct cache_line *mask = NULL, *line = NULL;
	struct cpu_totals *totals = totals_of(gen);
	struct cache_tally *tally;

	if (!totals)
		return REASON_MISSING_MAP;
	tally = &totals->cache[node->use % CACHE_USES];
	if (node->masked)
		mask = cache_mask_at(gen, node, walk->cursor[CACHE_MASK]);
	if (!node->masked || (mask && mask->owner))
		line = cache_line_at(gen, cache_flow_gather(walk, node, mask));
	if (line && cache_line_holds(line, walk, node)) {
		tally->hits++;
		walk_found(walk, line->result);
		return walk_leave(walk);
	}
	if (line && node->masked && ++walk->cursor[CACHE_MASK] < CACHE_MASKS)
		return FINE;
	tally->misses++;
	walk_afterwards(walk, node->keep);
	walk_enter(walk, node->miss);
	return FINE;
}

/* One step of the search for the mask that the registers hold. Adds the mask if the list lacks it.
 * If the list is full, picks a mask that keeps more bits, which is still correct. */
INLINE void cache_mask_choose(struct walk *walk, const struct cache_node *node,
			      struct cache_line *mask)
{
	const bool is_last = walk->cursor[CACHE_MASK] == CACHE_MASKS - 1;
	__u32 lacking = 0, differing = 0;

	if (!mask->owner) {
		__u32 every_bit = -(__u32)is_last;

		opaque(every_bit);
		for (__u32 index = 0; index < FIELDS_MAX; index++)
			mask->word[index] = walk->fields.reg[index] | every_bit;
		mask->owner = node->owner;
	}
	UNROLLED
	for (__u32 index = 0; index < FIELDS_MAX; index++) {
		if (index == node->n_words)
			break;
		lacking |= walk->fields.reg[index] & ~mask->word[index];
		differing |= walk->fields.reg[index] ^ mask->word[index];
	}
	if (!lacking && !walk->cursor[CACHE_MASK_COVERS])
		walk->cursor[CACHE_MASK_COVERS] = walk->cursor[CACHE_MASK] + 1;
	walk->cursor[CACHE_MASK_CHOSEN] = !differing || is_last;
	if (differing)
		walk->cursor[CACHE_MASK] = is_last ? walk->cursor[CACHE_MASK_COVERS] - 1 :
						     walk->cursor[CACHE_MASK] + 1;
}

INLINE int cache_keep(const struct generation *gen, struct walk *walk,
		      const struct cache_node *node)
{
	struct cache_line *mask = NULL, *line;

	if (node->masked) {
		mask = cache_mask_at(gen, node, walk->cursor[CACHE_MASK]);
		if (!mask)
			return walk_leave(walk);
		if (!walk->cursor[CACHE_MASK_CHOSEN]) {
			cache_mask_choose(walk, node, mask);
			return FINE;
		}
	}
	line = cache_line_at(gen, cache_flow_gather(walk, node, mask));
	if (line) {
		line->owner = node->owner;
		line->mask = walk->cursor[CACHE_MASK];
		line->result = walk->best;
		__builtin_memcpy(line->word, walk->fields.flow, sizeof(line->word));
	}
	return walk_leave(walk);
}

/* If its map is missing, a cache always misses. That costs time but changes no verdict. */
GLOBAL int cache_step(const struct generation *gen, struct walk *walk)
{
	const struct cache_node *node;

	if (!gen || !walk)
		return REASON_MISSING_MAP;
	node = table_at(gen, node_offset(walk->node), sizeof(*node));
	if (!node)
		return REASON_BAD_TABLE;
	return node->keep ? cache_find(gen, walk, node) : cache_keep(gen, walk, node);
}
