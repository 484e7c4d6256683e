/* Deletes a list of elements in one pass over their set, however long both are. */
#include "compiler/formats/nft/parser.h"
#include "compiler/model/elements.h"

/* With auto-merge an element may have become part of a wider one, which is then split round it. */
struct cut {
	struct range part; /* of the first key */
	size_t element;
	size_t position; /* in the list */
};

struct cuts {
	struct cut *at;
	size_t count, room;
	size_t first_absent; /* the position, or SIZE_MAX */
};

/* Adds the cuts for the listed element at @position. Elements that expire may touch without
 * merging, so it can span several. Returns 1, or 0 if some of it is absent, or -ENOMEM. */
static int cuts_add(struct cuts *cuts, struct arena *arena, const struct set *set,
		    const struct range *part, size_t position)
{
	const size_t count = cuts->count;
	struct range rest = *part;

	if (!set->auto_merge || set->n_keys > 1) {
		const uint32_t element = set_find_element(set, part);

		if (element != NO_INDEX)
			TRY(vec_push(arena, cuts, (struct cut){ *part, element, position }));
		return element != NO_INDEX;
	}
	for (size_t at = set_first_reaching(set, rest.lo);
	     at < set_count(set) && set->elements.at[at].lo <= rest.lo; at++) {
		const struct range piece = { rest.lo, MIN(rest.hi, set->elements.at[at].hi) };

		TRY(vec_push(arena, cuts, (struct cut){ piece, at, position }));
		if (piece.hi == rest.hi)
			return 1;
		rest.lo = piece.hi + 1;
	}
	cuts->count = count;
	return 0;
}

static int by_place(const void *left, const void *right)
{
	const struct cut *a = left, *b = right;

	if (a->element != b->element)
		return a->element < b->element ? -1 : 1;
	if (a->part.lo != b->part.lo)
		return a->part.lo < b->part.lo ? -1 : 1;
	return a->position < b->position ? -1 : 1;
}

/* Finds the cuts, and sorts them. Of two that overlap, the later in the list counts as absent. */
static int cuts_find(struct cuts *cuts, struct arena *arena, const struct set *set,
		     const struct set *listed)
{
	size_t found;

	TRY(vec_reserve(arena, cuts, set_count(listed) + 1));
	for (size_t i = 0; i < set_count(listed); i++) {
		const int is_there = cuts_add(cuts, arena, set, element_at(listed, i), i);

		TRY(is_there);
		if (!is_there)
			cuts->first_absent = MIN(cuts->first_absent, i);
	}
	found = cuts->count;
	cuts->count = 0;
	qsort(cuts->at, found, sizeof(*cuts->at), by_place);
	for (const struct cut *cut = cuts->at; cut < cuts->at + found; cut++) {
		struct cut *last = &cuts->at[cuts->count - !!cuts->count];

		if (!cuts->count || last->element != cut->element || last->part.hi < cut->part.lo) {
			cuts->at[cuts->count++] = *cut;
			continue;
		}
		cuts->first_absent = MIN(cuts->first_absent, MAX(last->position, cut->position));
		last->part.hi = MAX(last->part.hi, cut->part.hi);
	}
	return 0;
}

static void elements_copy(struct set *to, const struct set *from, size_t first, size_t end)
{
	memcpy(to->elements.at + to->elements.count, from->elements.at + first * from->n_keys,
	       (end - first) * from->n_keys * sizeof(struct range));
	to->elements.count += (end - first) * from->n_keys;
	if (!from->data.count)
		return;
	memcpy(to->data.at + to->data.count, from->data.at + first,
	       (end - first) * sizeof(*to->data.at));
	to->data.count += end - first;
}

static void remnant_copy(struct set *to, const struct set *from, size_t element, struct range rest)
{
	elements_copy(to, from, element, element + 1);
	to->elements.at[to->elements.count - 1] = rest;
}

static void cuts_apply(struct set *to, const struct set *from, const struct cuts *cuts)
{
	size_t next = 0;

	for (const struct cut *cut = cuts->at; cut < cuts->at + cuts->count; cut++) {
		struct range rest = from->elements.at[cut->element * from->n_keys];
		const bool is_last =
			cut + 1 == cuts->at + cuts->count || cut[1].element != cut->element;

		if (next > cut->element)
			rest.lo = cut[-1].part.hi + 1;
		else
			elements_copy(to, from, next, cut->element);
		next = cut->element + 1;
		if (rest.lo < cut->part.lo)
			remnant_copy(to, from, cut->element,
				     (struct range){ rest.lo, cut->part.lo - 1 });
		if (is_last && cut->part.hi < rest.hi)
			remnant_copy(to, from, cut->element,
				     (struct range){ cut->part.hi + 1, rest.hi });
	}
	elements_copy(to, from, next, set_count(from));
}

int elements_remove(struct parser *p, struct set *set, const struct set *listed,
		    size_t *first_absent)
{
	AUTO_ARENA struct arena scratch = { 0 };
	struct cuts cuts = { .first_absent = SIZE_MAX };
	struct arena *arena = &p->policy->arena;
	struct set rest = { 0 };

	if (cuts_find(&cuts, &scratch, set, listed))
		return diag_no_memory(p->lexer.diag);
	*first_absent = cuts.first_absent;
	if (!cuts.count)
		return 0;
	if (vec_reserve(arena, &rest.elements, set->elements.count + cuts.count) ||
	    (set->data.count && vec_reserve(arena, &rest.data, set->data.count + cuts.count)))
		return diag_no_memory(p->lexer.diag);
	cuts_apply(&rest, set, &cuts);
	vec_drop(arena, &set->elements);
	vec_drop(arena, &set->data);
	set->elements = rest.elements;
	set->data = rest.data;
	return 0;
}
