#include "compiler/lower/stages.h"

#include "compiler/lower/overlap.h"

_Static_assert(KEY_DERIVED + DIMS_MAX <= KEY_SCRATCH, "dimensions run out before derived words do");

/* The index of @word among the stage's derived words, or .n_derived. */
static unsigned int derived_index(const struct stage *stage, uint32_t word)
{
	unsigned int index = 0;

	while (index < stage->n_derived && stage->derived[index] != word)
		index++;
	return index;
}

/* Adds the derived words of @bounds to the stage. Returns false if it would have more than
 * @most. */
static bool admit_derived(struct stage *stage, struct bounds bounds, unsigned int most)
{
	vec_for_each(bound, &bounds) {
		if (bound->word < KEY_DERIVED ||
		    derived_index(stage, bound->word) < stage->n_derived)
			continue;
		if (stage->n_derived == most)
			return false;
		stage->derived[stage->n_derived++] = bound->word;
	}
	return true;
}

/* Adds @clause to the stage, unless that takes too many dimensions. */
static bool admit(struct stage *stage, const struct clauses *clauses, const struct clause *clause)
{
	const uint32_t words = (stage->words | clause->words) & ~SOME_DERIVED_WORD;
	const unsigned int room = DIMS_MAX - __builtin_popcount(words);
	const unsigned int n_before = stage->n_derived;

	if (n_before > room || (clause->words & SOME_DERIVED_WORD &&
				!admit_derived(stage, clause_bounds(clauses, clause), room))) {
		stage->n_derived = n_before;
		return false;
	}
	stage->words = words;
	stage->clauses.count++;
	return true;
}

static int by_words(const void *left, const void *right)
{
	const struct clause *a = left, *b = right;

	if (a->words != b->words)
		return a->words < b->words ? -1 : 1;
	return a->boxes.first < b->boxes.first ? -1 : 1;
}

/* Sorts each run of count-only clauses by the words that they test. Their order does not matter,
 * and clauses on the same words tend to be disjoint. Rules that alternately count by source and by
 * destination then take two stages, not one each. */
static void group_counting_clauses(struct clause *list, size_t count)
{
	for (size_t first = 0, end; first < count; first = end + 1) {
		end = first;
		while (end < count && list[end].only_counts)
			end++;
		if (end - first > 2)
			qsort(list + first, end - first, sizeof(*list), by_words);
	}
}

static int cut_block(struct stages *stages, struct arena *arena, struct clauses *clauses,
		     struct block *block, struct overlap *going_on)
{
	bool changed = false;

	block->stages = (struct slice){ stages->count };
	if (block->clauses.count)
		group_counting_clauses(clauses->list.at + block->clauses.first,
				       block->clauses.count);
	for (uint32_t i = block->clauses.first; i < slice_end(block->clauses); i++) {
		const struct clause *clause = &clauses->list.at[i];

		if (!block->stages.count || clause->stands_alone || clause->starts_stage ||
		    (changed && clause->sees_changes) || overlap_possible(going_on, clause) ||
		    !admit(&stages->at[stages->count - 1], clauses, clause)) {
			TRY(vec_push(arena, stages, (struct stage){ .clauses.first = i }));
			admit(&stages->at[stages->count - 1], clauses, clause);
			overlap_unmark_all(going_on);
			block->stages.count++;
			changed = false;
		}
		if (clause->goes_on) {
			overlap_mark(going_on, clause);
			changed |= clause->changes;
		}
	}
	return 0;
}

int stages_cut(struct stages *stages, struct arena *arena, struct clauses *clauses)
{
	AUTO_ARENA struct arena scratch = { 0 };
	struct overlap *going_on = overlap_new(&scratch, clauses);

	if (!going_on)
		return -ENOMEM;
	vec_for_each(block, &clauses->blocks)
		TRY(cut_block(stages, arena, clauses, block, going_on));
	return 0;
}

/* Boxes being filled. The derived words of .stage map to key words from .first_derived on. */
struct filling {
	struct boxes *boxes;
	const struct stage *stage;
	unsigned int first_derived;
	uint8_t dim_of_word[KEY_WORDS];
};

static void add_dim(struct filling *filling, unsigned int word, uint32_t max)
{
	struct boxes *boxes = filling->boxes;

	filling->dim_of_word[word] = boxes->n_dims;
	boxes->dims[boxes->n_dims++] = (struct dim){ word, max };
}

/* Allocates @count boxes, each with all wildcards and result 0. */
static int filling_start(struct filling *filling, struct arena *arena,
			 const struct derivations *derivations, size_t count)
{
	const struct stage *stage = filling->stage;
	struct boxes *boxes = filling->boxes;

	*boxes = (struct boxes){ .family = derivations->family, .count = count };
	for (unsigned int word = 0; word < KEY_DERIVED; word++)
		if (stage->words >> word & 1)
			add_dim(filling, word, word_max(derivations, word));
	for (unsigned int i = 0; i < stage->n_derived; i++)
		add_dim(filling, filling->first_derived + i,
			word_max(derivations, stage->derived[i]));
	boxes->spans = arena_new(arena, struct span, count * boxes->n_dims);
	boxes->results = arena_new(arena, uint32_t, count);
	if (!boxes->spans || !boxes->results)
		return -ENOMEM;
	for (size_t i = 0; i < count; i++)
		for (unsigned int dim = 0; dim < boxes->n_dims; dim++)
			box_at(boxes, i)[dim].hi = boxes->dims[dim].max;
	return 0;
}

static void fill_box(const struct filling *filling, size_t box, struct bounds bounds)
{
	struct span *spans = box_at(filling->boxes, box);

	vec_for_each(bound, &bounds) {
		uint32_t word = bound->word;

		if (word >= KEY_DERIVED)
			word = filling->first_derived + derived_index(filling->stage, word);
		spans[filling->dim_of_word[word]] = bound->span;
	}
}

int boxes_of_stage(struct boxes *boxes, struct arena *arena, const struct clauses *clauses,
		   const struct stage *stage)
{
	const struct clause *list = clauses->list.at + stage->clauses.first;
	struct place *places = arena_new(arena, struct place, stage->clauses.count);
	struct filling filling = { boxes, stage, KEY_DERIVED };
	size_t count = 0, filled = 0;

	if (!places)
		return -ENOMEM;
	for (uint32_t i = 0; i < stage->clauses.count; i++)
		count += list[i].boxes.count;
	TRY(filling_start(&filling, arena, &clauses->derivations, count));
	boxes->places = places;
	for (uint32_t i = 0; i < stage->clauses.count; i++) {
		places[i] = *list[i].place;
		for (size_t box = list[i].boxes.first; box < slice_end(list[i].boxes); box++) {
			fill_box(&filling, filled, box_bounds(&clauses->boxes, box));
			boxes->results[filled++] = i;
		}
	}
	return 0;
}

/* Iterates over the boxes of a lookup. Set .pieces.values and zero the rest. */
struct lookup_walk {
	struct piece_walk pieces;
	size_t count; /* so far */
	struct bounds bounds;
	struct bound room[LANE_WORDS_MAX];
};

static bool lookup_next(struct lookup_walk *walk, const struct derivations *derivations,
			const struct derived *lookup)
{
	if (lookup->boxes && walk->count < lookup->boxes->ends.count)
		walk->bounds = box_bounds(lookup->boxes, walk->count);
	else if (piece_next(&walk->pieces))
		walk->bounds =
			(struct bounds){ walk->room, piece_bounds(derivations, walk->pieces.piece,
								  lookup->lane, walk->room) };
	else
		return false;
	walk->count++;
	return true;
}

int boxes_of_lookup(struct boxes *boxes, struct stage *inputs, struct arena *arena,
		    const struct derivations *derivations, const struct derived *lookup)
{
	struct filling filling = { boxes, inputs, KEY_SCRATCH };
	struct lookup_walk walk = { { lookup->values } };

	*inputs = (struct stage){ 0 };
	while (lookup_next(&walk, derivations, lookup)) {
		admit_derived(inputs, walk.bounds, CONCATENATION_WORDS_MAX);
		vec_for_each(bound, &walk.bounds)
			inputs->words |= bound->word < KEY_DERIVED ? 1u << bound->word : 0;
	}
	TRY(filling_start(&filling, arena, derivations, walk.count));
	walk = (struct lookup_walk){ { lookup->values } };
	while (lookup_next(&walk, derivations, lookup))
		fill_box(&filling, walk.count - 1, walk.bounds);
	return 0;
}
