/* A count-only clause ends its stage as soon as a later clause may match the same packet. So rules
 * that alternately count and decide can take one stage each. But counting changes nothing, so it
 * can run after the decision, provided that it skips the clauses that the packet would not have
 * reached.
 *
 *   from A: count            to X: tally up to 1, drop       layer 0   from A: count, if 1
 *   to X: drop               to Y: tally up to 3, accept               from B: count, if 3
 *   port 22: count           tally up to 3, go on            layer 1   port 22: count, if 2
 *   from B: count
 *   to Y: accept
 *
 * The numbers are ranks: positions among the counting clauses. The clauses of a layer are disjoint,
 * so each layer is one stage. There are about as many layers as clauses that can count one
 * packet. */
#include "compiler/lower/tallies.h"

#include "compiler/lower/overlap.h"

/* Clauses that overlap so much that they need more tries than this stay where they are. */
#define TRIES_PER_CLAUSE 64
#define LAYERS_MAX 1024

struct deferred {
	struct clause clause;
	uint32_t block;
};

struct tallier {
	struct arena *arena, *scratch;
	struct clauses *clauses; /* its list is replaced only at the end */
	const struct stages *stages;
	size_t n_passed; /* the stages that count_cuts() has passed */
	struct overlap *overlap;
	uint32_t *waiting;  /* indexes of the clauses that have no layer yet */
	uint32_t *layer_of; /* by clause index */
	VEC(struct clause) kept;
	VEC(struct deferred) deferred;
};

/* A run of clauses, each of which either only counts or ends the packet's walk through the
 * block. */
struct stretch {
	struct slice clauses;
	uint32_t n_layers;
	uint32_t first_block; /* that of layer 0; the others follow */
};

static struct stretch stretch_from(const struct clause *list, uint32_t first, uint32_t limit)
{
	uint32_t end = first;

	while (end < limit && !list[end].starts_stage &&
	       (list[end].only_counts || !list[end].goes_on))
		end++;
	return (struct stretch){ { first, end - first } };
}

/* Counts the stages that begin inside @clauses, after its first. Calls must go in clause order. */
static uint32_t count_cuts(struct tallier *tallier, struct slice clauses)
{
	uint32_t cuts = 0;

	for (; tallier->n_passed < tallier->stages->count; tallier->n_passed++) {
		const uint32_t first = tallier->stages->at[tallier->n_passed].clauses.first;

		if (first >= slice_end(clauses))
			break;
		cuts += first > clauses.first;
	}
	return cuts;
}

/* Puts each waiting clause in @layer unless it overlaps one there. Returns how many still wait. */
static size_t layer_fill(struct tallier *tallier, uint32_t layer, size_t n_waiting)
{
	size_t n_left = 0;

	overlap_unmark_all(tallier->overlap);
	for (size_t i = 0; i < n_waiting; i++) {
		const uint32_t index = tallier->waiting[i];
		const struct clause *clause = &tallier->clauses->list.at[index];

		if (overlap_possible(tallier->overlap, clause)) {
			tallier->waiting[n_left++] = index;
			continue;
		}
		overlap_mark(tallier->overlap, clause);
		tallier->layer_of[index] = layer;
	}
	return n_left;
}

/* Returns how many layers the counting clauses take, or 0 if that is not below @limit. */
static uint32_t layers_find(struct tallier *tallier, struct slice clauses, uint32_t limit)
{
	size_t n_waiting = 0, tries_left;
	uint32_t n_layers = 0;

	for (uint32_t i = clauses.first; i < slice_end(clauses); i++)
		if (tallier->clauses->list.at[i].only_counts)
			tallier->waiting[n_waiting++] = i;
	for (tries_left = n_waiting * TRIES_PER_CLAUSE; n_waiting; n_layers++) {
		if (n_layers + 1 >= limit || n_waiting > tries_left)
			return 0;
		tries_left -= n_waiting;
		n_waiting = layer_fill(tallier, n_layers, n_waiting);
	}
	return n_layers;
}

/* Adds an empty block for each layer. Each ends by running the layer below. */
static int layers_add(struct tallier *tallier, struct stretch *stretch)
{
	struct clauses *clauses = tallier->clauses;
	struct clause otherwise = { .ending = END_RETURN };

	stretch->first_block = clauses->blocks.count;
	for (uint32_t layer = 0; layer < stretch->n_layers; layer++) {
		TRY(vec_push(tallier->arena, &clauses->blocks,
			     (struct block){ .otherwise = otherwise }));
		otherwise = (struct clause){ .ending = END_LAYER,
					     .tail = stretch->first_block + layer };
	}
	return 0;
}

static int defer(struct tallier *tallier, struct clause clause, uint32_t block, uint32_t rank)
{
	clause.is_deferred = true;
	clause.rank = rank;
	tallier->clauses->blocks.at[block].clauses.count++;
	return vec_push(tallier->scratch, &tallier->deferred, (struct deferred){ clause, block });
}

static int keep(struct tallier *tallier, struct clause clause)
{
	return vec_push(tallier->scratch, &tallier->kept, clause);
}

static int keep_with_tally(struct tallier *tallier, struct clause clause, struct step tally)
{
	struct clauses *clauses = tallier->clauses;
	const struct slice own = clause.steps;

	clause.steps = (struct slice){ clauses->steps.count, own.count + 1 };
	TRY(vec_push(tallier->arena, &clauses->steps, tally));
	for (uint32_t i = own.first; i < slice_end(own); i++)
		TRY(vec_push(tallier->arena, &clauses->steps, clauses->steps.at[i]));
	return keep(tallier, clause);
}

/* Adds the tally for packets that no clause of the stretch decides. */
static int add_last_tally(struct tallier *tallier, const struct place *place, struct step tally)
{
	struct box_list *boxes = &tallier->clauses->boxes;
	const struct clause everything = {
		place,		 { boxes->ends.count, 1 }, .ending = END_ON,
		.goes_on = true, .stands_alone = true,
	};

	TRY(box_list_add(boxes, tallier->arena, (struct bounds){ 0 }));
	return keep_with_tally(tallier, everything, tally);
}

/* Moves the stretch's counting clauses to layers. A deciding clause needs a tally only if it
 * overlaps an earlier counting clause. The first one always gets a tally, because a patch assumes
 * that the clauses before the first tally represent every rule up to there. */
static int stretch_split(struct tallier *tallier, struct stretch *stretch)
{
	const struct clause *list = tallier->clauses->list.at + stretch->clauses.first;
	const uint32_t *layer_of = tallier->layer_of + stretch->clauses.first;
	struct step tally = { STEP_TALLY };
	bool has_tallied = false;

	TRY(layers_add(tallier, stretch));
	overlap_unmark_all(tallier->overlap);
	for (uint32_t i = 0; i < stretch->clauses.count; i++) {
		if (list[i].only_counts) {
			const uint32_t block = stretch->first_block + layer_of[i];

			tally.index = MAX(tally.index, block);
			overlap_mark(tallier->overlap, &list[i]);
			TRY(defer(tallier, list[i], block, ++tally.rank));
		} else if (tally.rank &&
			   (!has_tallied || overlap_possible(tallier->overlap, &list[i]))) {
			has_tallied = true;
			TRY(keep_with_tally(tallier, list[i], tally));
		} else {
			TRY(keep(tallier, list[i]));
		}
	}
	return add_last_tally(tallier, list[stretch->clauses.count - 1].place, tally);
}

static int block_rewrite(struct tallier *tallier, uint32_t block)
{
	const struct slice old = tallier->clauses->blocks.at[block].clauses;
	const struct clause *list = tallier->clauses->list.at;
	const uint32_t first = tallier->kept.count;

	for (uint32_t next = old.first; next < slice_end(old);) {
		struct stretch stretch = stretch_from(list, next, slice_end(old));
		const uint32_t cuts = count_cuts(tallier, stretch.clauses);

		stretch.n_layers = layers_find(tallier, stretch.clauses, MIN(cuts, LAYERS_MAX));
		if (stretch.n_layers) {
			TRY(stretch_split(tallier, &stretch));
			next = slice_end(stretch.clauses);
		}
		/* The clause that ended the stretch stays too. */
		for (; next <= slice_end(stretch.clauses) && next < slice_end(old); next++)
			TRY(keep(tallier, list[next]));
	}
	tallier->clauses->blocks.at[block].clauses =
		(struct slice){ first, tallier->kept.count - first };
	return 0;
}

/* Makes the new list: the kept clauses, and then those of each block from @first_layer. */
static int list_replace(struct tallier *tallier, uint32_t first_layer)
{
	struct clauses *clauses = tallier->clauses;
	uint32_t end = tallier->kept.count;

	for (uint32_t block = first_layer; block < clauses->blocks.count; block++) {
		struct slice *slice = &clauses->blocks.at[block].clauses;

		end += slice->count;
		*slice = (struct slice){ end - slice->count };
	}
	clauses->list.count = 0;
	TRY(vec_reserve(tallier->arena, &clauses->list, end));
	vec_for_each(clause, &tallier->kept)
		clauses->list.at[clauses->list.count++] = *clause;
	vec_for_each(each, &tallier->deferred) {
		struct slice *slice = &clauses->blocks.at[each->block].clauses;

		clauses->list.at[slice->first + slice->count++] = each->clause;
	}
	clauses->list.count = end;
	return 0;
}

static bool some_clause_only_counts(const struct clauses *clauses)
{
	vec_for_each(clause, &clauses->list)
		if (clause->only_counts)
			return true;
	return false;
}

int tallies_make(struct stages *stages, struct arena *arena, struct clauses *clauses)
{
	const uint32_t n_blocks = clauses->blocks.count;
	AUTO_ARENA struct arena scratch = { 0 };
	struct tallier tallier = { arena, &scratch, clauses, stages };

	if (!some_clause_only_counts(clauses))
		return 0;
	tallier.overlap = overlap_new(&scratch, clauses);
	tallier.waiting = arena_new(&scratch, uint32_t, clauses->list.count);
	tallier.layer_of = arena_new(&scratch, uint32_t, clauses->list.count);
	if (!tallier.overlap || !tallier.waiting || !tallier.layer_of)
		return -ENOMEM;
	for (uint32_t block = 0; block < n_blocks; block++)
		TRY(block_rewrite(&tallier, block));
	TRY(list_replace(&tallier, n_blocks));
	stages->count = 0;
	return stages_cut(stages, arena, clauses);
}
