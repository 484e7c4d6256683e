/* The boxes that can be marked are sorted, so that neighbours are alike, and become the leaves
 * of a binary tree. Each node keeps the hull of the marked boxes below it, and a search enters
 * only the nodes whose hull it meets. Words from KEY_WORDS on are taken to allow anything. */
#include "compiler/lower/overlap.h"

#define BOXES_PER_LEAF 8
#define VISITS_MAX 512

struct overlap {
	const struct clauses *clauses;
	uint64_t words; /* that any markable box tests */
	unsigned int n_dims;
	uint8_t dim_of_word[KEY_WORDS];

	uint32_t *sorted, *rank_of_box;
	size_t n_sorted, n_leaves; /* node 1 is the root, and leaf n is node .n_leaves + n */
	struct span *hulls;

	/* A node or a box, by rank, is marked if its stamp is the current one. */
	uint32_t stamp, *node_stamps, *box_stamps;
};

static void box_spans(const struct overlap *overlap, size_t box, struct span *spans)
{
	struct bounds bounds = box_bounds(&overlap->clauses->boxes, box);

	for (unsigned int dim = 0; dim < overlap->n_dims; dim++)
		spans[dim] = (struct span){ 0, UINT32_MAX };
	vec_for_each(bound, &bounds)
		if (bound->word < KEY_WORDS && overlap->words >> bound->word & 1)
			spans[overlap->dim_of_word[bound->word]] = bound->span;
}

static int by_spans(const void *left, const void *right, void *context)
{
	const struct overlap *overlap = context;
	struct span a[KEY_WORDS], b[KEY_WORDS];

	box_spans(overlap, *(const uint32_t *)left, a);
	box_spans(overlap, *(const uint32_t *)right, b);
	for (unsigned int dim = 0; dim < overlap->n_dims; dim++) {
		if (a[dim].lo != b[dim].lo)
			return a[dim].lo < b[dim].lo ? -1 : 1;
		if (a[dim].hi != b[dim].hi)
			return a[dim].hi > b[dim].hi ? -1 : 1;
	}
	/* No ties, so that the image does not depend on the C library's sort. */
	return *(const uint32_t *)left < *(const uint32_t *)right ? -1 : 1;
}

static void measure(struct overlap *overlap)
{
	vec_for_each(clause, &overlap->clauses->list) {
		const struct bounds bounds = clause_bounds(overlap->clauses, clause);

		if (!clause->goes_on)
			continue;
		vec_for_each(bound, &bounds)
			if (bound->word < KEY_WORDS)
				overlap->words |= 1ull << bound->word;
		overlap->n_sorted += clause->boxes.count;
	}
	for (unsigned int word = 0; word < KEY_WORDS; word++)
		if (overlap->words >> word & 1)
			overlap->dim_of_word[word] = overlap->n_dims++;
	overlap->n_leaves = (size_t)1 << bit_length(overlap->n_sorted / BOXES_PER_LEAF);
}

static void sort_boxes(struct overlap *overlap)
{
	size_t count = 0;

	vec_for_each(clause, &overlap->clauses->list)
		for (uint32_t i = 0; clause->goes_on && i < clause->boxes.count; i++)
			overlap->sorted[count++] = clause->boxes.first + i;
	qsort_r(overlap->sorted, count, sizeof(*overlap->sorted), by_spans, overlap);
	for (size_t rank = 0; rank < count; rank++)
		overlap->rank_of_box[overlap->sorted[rank]] = rank;
}

struct overlap *overlap_new(struct arena *arena, const struct clauses *clauses)
{
	struct overlap *overlap = arena_new(arena, struct overlap, 1);

	if (!overlap)
		return NULL;
	*overlap = (struct overlap){ .clauses = clauses, .stamp = 1 };
	measure(overlap);
	overlap->sorted = arena_new(arena, uint32_t, overlap->n_sorted);
	overlap->rank_of_box = arena_new(arena, uint32_t, clauses->boxes.ends.count);
	overlap->hulls = arena_new(arena, struct span, 2 * overlap->n_leaves * overlap->n_dims);
	overlap->node_stamps = arena_new(arena, uint32_t, 2 * overlap->n_leaves);
	overlap->box_stamps = arena_new(arena, uint32_t, overlap->n_leaves * BOXES_PER_LEAF);
	if (!overlap->sorted || !overlap->rank_of_box || !overlap->hulls || !overlap->node_stamps ||
	    !overlap->box_stamps)
		return NULL;
	sort_boxes(overlap);
	return overlap;
}

static void widen_hull(struct overlap *overlap, size_t node, const struct span *spans)
{
	struct span *hull = overlap->hulls + node * overlap->n_dims;

	if (overlap->node_stamps[node] != overlap->stamp)
		memcpy(hull, spans, overlap->n_dims * sizeof(*hull));
	overlap->node_stamps[node] = overlap->stamp;
	for (unsigned int dim = 0; dim < overlap->n_dims; dim++) {
		hull[dim].lo = MIN(hull[dim].lo, spans[dim].lo);
		hull[dim].hi = MAX(hull[dim].hi, spans[dim].hi);
	}
}

void overlap_mark(struct overlap *overlap, const struct clause *clause)
{
	for (size_t box = clause->boxes.first; box < slice_end(clause->boxes); box++) {
		uint32_t rank = overlap->rank_of_box[box];
		struct span spans[KEY_WORDS];

		box_spans(overlap, box, spans);
		overlap->box_stamps[rank] = overlap->stamp;
		for (size_t node = overlap->n_leaves + rank / BOXES_PER_LEAF; node; node /= 2)
			widen_hull(overlap, node, spans);
	}
}

void overlap_unmark_all(struct overlap *overlap)
{
	overlap->stamp++;
}

static bool meets_leaf(const struct overlap *overlap, size_t leaf, const struct span *spans)
{
	for (size_t rank = leaf * BOXES_PER_LEAF; rank < (leaf + 1) * BOXES_PER_LEAF; rank++) {
		struct span marked[KEY_WORDS];

		if (overlap->box_stamps[rank] != overlap->stamp)
			continue;
		box_spans(overlap, overlap->sorted[rank], marked);
		if (spans_meet(marked, spans, overlap->n_dims))
			return true;
	}
	return false;
}

static bool may_meet(const struct overlap *overlap, size_t node, const struct span *spans,
		     unsigned int *visits)
{
	if (overlap->node_stamps[node] != overlap->stamp ||
	    !spans_meet(overlap->hulls + node * overlap->n_dims, spans, overlap->n_dims))
		return false;
	if (++*visits > VISITS_MAX)
		return true;
	if (node >= overlap->n_leaves)
		return meets_leaf(overlap, node - overlap->n_leaves, spans);
	return may_meet(overlap, 2 * node, spans, visits) ||
	       may_meet(overlap, 2 * node + 1, spans, visits);
}

bool overlap_possible(const struct overlap *overlap, const struct clause *clause)
{
	if (overlap->node_stamps[1] != overlap->stamp)
		return false;
	for (size_t box = clause->boxes.first; box < slice_end(clause->boxes); box++) {
		struct span spans[KEY_WORDS];
		unsigned int visits = 0;

		box_spans(overlap, box, spans);
		if (may_meet(overlap, 1, spans, &visits))
			return true;
	}
	return false;
}
