#include "compiler/analysis/step_index.h"

#define ROWS_AT_ONCE 8u
/* An alias gets a row once this many steps need it. */
#define INDEXED_ALIAS_USES 8

int step_index_start(struct step_index *index, struct space *space, size_t n_steps)
{
	index->n_words = howmany(n_steps, BLOCK_STEPS) * BLOCK_WORDS;
	index->by_literal = arena_new(&space->arena, struct excluded_steps, 2 * VAR_UNKNOWN);
	index->n_needing = arena_new(&space->arena, uint32_t, 2 * space->meanings.count + 1);
	index->conditions = arena_new(&space->arena, uint32_t, n_steps);
	if (!index->by_literal || !index->n_needing || !index->conditions)
		return -ENOMEM;
	return step_set_start(&index->conditional, &space->arena, index);
}

int step_set_start(struct step_set *set, struct arena *arena, const struct step_index *index)
{
	set->words = arena_new(arena, uint64_t, index->n_words);
	return set->words ? 0 : -ENOMEM;
}

static int add_bit(struct step_index *index, struct arena *arena, uint32_t step, uint32_t literal)
{
	struct excluded_steps *excluded_steps = &index->by_literal[literal ^ 1];

	if (!excluded_steps->count && !index->by_literal[literal].count)
		TRY(vec_push(arena, &index->variables, literal / 2));
	if (!excluded_steps->count++)
		TRY(step_set_start(&excluded_steps->steps, arena, index));
	step_set_put(&excluded_steps->steps, step, true);
	return 0;
}

static int add_alias(struct step_index *index, struct arena *arena, uint32_t step, uint32_t literal)
{
	if (++index->n_needing[literal - 2 * VAR_UNKNOWN] == INDEXED_ALIAS_USES &&
	    index->n_aliases < INDEXED_ALIASES_MAX) {
		index->aliases[index->n_aliases].literal = literal;
		TRY(step_set_start(&index->aliases[index->n_aliases++].steps, arena, index));
	}
	for (unsigned int i = 0; i < index->n_aliases; i++)
		if (index->aliases[i].literal == literal)
			step_set_put(&index->aliases[i].steps, step, true);
	return 0;
}

int step_index_add(struct step_index *index, struct space *space, uint32_t step, bdd packets)
{
	struct bdd_literals literals;

	bdd_common_literals(&space->bdds, packets, &literals);
	for (unsigned int i = 0; i < literals.count; i++) {
		const uint32_t literal = literals.at[i];

		if (literal / 2 < VAR_UNKNOWN)
			TRY(add_bit(index, &space->arena, step, literal));
		else if (space_meaning(space, literal / 2))
			TRY(add_alias(index, &space->arena, step, literal));
		else if (literal % 2)
			index->conditions[step] = literal / 2;
	}
	step_set_put(&index->conditional, step, index->conditions[step]);
	return 0;
}

static uint32_t least_refused(const struct step_index *index, const void *variable)
{
	const struct excluded_steps *pair =
		&index->by_literal[2 * (size_t) * (const uint32_t *)variable];

	return MIN(pair[0].count, pair[1].count);
}

static int by_telling(const void *left, const void *right, void *index)
{
	return (int)least_refused(index, right) - (int)least_refused(index, left);
}

void step_index_finish(struct step_index *index)
{
	if (index->variables.count)
		qsort_r(index->variables.at, index->variables.count, sizeof(uint32_t), by_telling,
			index);
}

void candidates_rule_out(struct candidates *candidates, struct step_set steps)
{
	if (steps.words && candidates->n_rows < BDD_LITERALS_MAX)
		candidates->rows[candidates->n_rows++] = steps.words;
	candidates->block = 0;
}

static void add_row(struct candidates *candidates, const struct step_index *index, uint32_t literal)
{
	candidates_rule_out(candidates, index->by_literal[literal].steps);
}

void candidates_of_point(struct candidates *candidates, const struct step_index *index,
			 const struct point *point)
{
	candidates->n_rows = candidates->block = 0;
	candidates->index = index;
	candidates->point = point;
	vec_for_each(variable, &index->variables)
		add_row(candidates, index, 2 * *variable + point->bits[*variable]);
}

void candidates_of_literals(struct candidates *candidates, const struct step_index *index,
			    const struct bdd_literals *literals)
{
	candidates->n_rows = candidates->block = 0;
	candidates->point = NULL;
	/* Go backwards: addresses come last, and are the most selective. */
	for (unsigned int i = literals->count; i--;)
		if (literals->at[i] / 2 < VAR_UNKNOWN)
			add_row(candidates, index, literals->at[i]);
}

/* Returns those of one word's @steps that need an unknown which is false in the point. */
static uint64_t unmet(const struct candidates *candidates, size_t word, uint64_t steps)
{
	const uint32_t *conditions = &candidates->index->conditions[64 * word];
	uint64_t failing = 0;

	for (steps &= candidates->index->conditional.words[word]; steps; steps &= steps - 1)
		if (!candidates->point->bits[conditions[__builtin_ctzll(steps)]])
			failing |= steps & -steps;
	return failing;
}

static void sift(struct candidates *candidates, size_t block)
{
	const size_t first = block * BLOCK_WORDS;
	uint64_t words[BLOCK_WORDS], any = 0;

	for (size_t i = 0; i < BLOCK_WORDS; i++) {
		words[i] = candidates->among.words[first + i];
		if (candidates->left_out.words)
			words[i] &= ~candidates->left_out.words[first + i];
		any |= words[i];
	}
	for (unsigned int row = 0; any && row < candidates->n_rows;) {
		for (unsigned int end = MIN(row + ROWS_AT_ONCE, candidates->n_rows); row < end;
		     row++)
			for (size_t i = 0; i < BLOCK_WORDS; i++)
				words[i] &= ~candidates->rows[row][first + i];
		any = 0;
		for (size_t i = 0; i < BLOCK_WORDS; i++)
			any |= words[i];
	}
	for (size_t i = 0; any && candidates->point && i < BLOCK_WORDS; i++)
		words[i] &= ~unmet(candidates, first + i, words[i]);
	memcpy(candidates->words, words, sizeof(words));
	candidates->block = block + 1;
}

uint32_t candidates_next(struct candidates *candidates, uint32_t from, uint32_t end)
{
	for (; from < end; from = (from | 63) + 1) {
		uint64_t rest;

		if (candidates->block != from / BLOCK_STEPS + 1)
			sift(candidates, from / BLOCK_STEPS);
		rest = candidates->words[from / 64 % BLOCK_WORDS] >> from % 64;
		if (rest)
			return MIN(from + __builtin_ctzll(rest), end);
	}
	return end;
}
