/* Finds the steps that may overlap a set of packets. It uses bit vectors (Lakshman and Stiliadis,
 * 1998) over one-bit fields: each literal has a vector of its refusers, the steps that exclude
 * it. */
#pragma once

#include "compiler/analysis/space.h"

#define BLOCK_WORDS 8
#define BLOCK_STEPS (64 * BLOCK_WORDS)

struct step_set {
	uint64_t *words;
};

#define INDEXED_ALIASES_MAX 64

struct step_index {
	size_t n_words;
	struct excluded_steps {
		struct step_set steps; /* .words is NULL if there are none */
		uint32_t count;
	} * by_literal;
	VEC(uint32_t) variables; /* those that have refusers, the most selective first */
	/* Alias literals that many steps require, each with most of those steps. */
	unsigned int n_aliases;
	struct indexed_alias {
		uint32_t literal;
		struct step_set steps;
	} aliases[INDEXED_ALIASES_MAX];
	uint32_t *n_needing; /* by literal from VAR_UNKNOWN's on: how many steps require it */
	/* The steps that require some unknown to be true, and for each step that variable. */
	struct step_set conditional;
	uint32_t *conditions;
};

/* These return 0 or -ENOMEM. */
int step_index_start(struct step_index *index, struct space *space, size_t n_steps);
int step_index_add(struct step_index *index, struct space *space, uint32_t step, bdd packets);
int step_set_start(struct step_set *set, struct arena *arena, const struct step_index *index);
void step_index_finish(struct step_index *index);

static inline void step_set_put(struct step_set *set, uint32_t step, bool member)
{
	set->words[step / 64] &= ~((uint64_t)1 << step % 64);
	set->words[step / 64] |= (uint64_t)member << step % 64;
}

static inline bool step_set_has(struct step_set set, uint32_t step)
{
	return set.words && set.words[step / 64] >> step % 64 & 1;
}

/* Iterates over the steps of a set that have not been ruled out. */
struct candidates {
	struct step_set among, left_out;
	const struct step_index *index;
	const struct point *point; /* or NULL */
	unsigned int n_rows;
	const uint64_t *rows[BDD_LITERALS_MAX];
	size_t block; /* 1 + the block that is cached in .words */
	uint64_t words[BLOCK_WORDS];
};

/* Both keep .among and .left_out, whose .words may be NULL. @point must not change while in use. */
void candidates_of_point(struct candidates *candidates, const struct step_index *index,
			 const struct point *point);
void candidates_of_literals(struct candidates *candidates, const struct step_index *index,
			    const struct bdd_literals *literals);

void candidates_rule_out(struct candidates *candidates, struct step_set steps);

/* Returns the first candidate from @from on, or @end if there is none before @end. */
uint32_t candidates_next(struct candidates *candidates, uint32_t from, uint32_t end);

#define for_each_candidate(at, candidates, from, end)                          \
	for (uint32_t at = candidates_next(candidates, from, end); at < (end); \
	     at = candidates_next(candidates, at + 1, end))
