#include "compiler/analysis/align.h"

/* Hashes what a step does. The nth step with a hash on one side is the twin of the nth on the
 * other. */
static u128 likeness(const struct flow_step *step)
{
	const uint64_t parts[] = { step->move, step->identity, step->value,
				   step->move == MOVE_STATE ? 0 : step->packets };

	return digest_add(0, parts, sizeof(parts));
}

static int find_twins(struct alignment *alignment, const struct flow flows[2])
{
	AUTO_ARENA struct arena scratch = { 0 };
	struct digest_map waiting = { 0 }; /* by hash: 1 + the first step with no twin yet */
	uint32_t *next = arena_new(&scratch, uint32_t, flows[0].steps.count);

	for (uint32_t at = flows[0].steps.count; at--;) {
		uint32_t *first =
			digest_map_at(&scratch, &waiting, likeness(&flows[0].steps.at[at]));

		if (!first || !next)
			return -ENOMEM;
		next[at] = *first;
		*first = at + 1;
	}
	for (uint32_t at = 0; at < flows[1].steps.count; at++) {
		uint32_t *first =
			digest_map_at(&scratch, &waiting, likeness(&flows[1].steps.at[at]));

		if (!first)
			return -ENOMEM;
		if (!*first)
			continue;
		alignment->twins[1][at] = *first - 1;
		alignment->twins[0][*first - 1] = at;
		*first = next[*first - 1];
	}
	return 0;
}

static void pair(struct alignment *alignment, uint32_t at, bool is_paired)
{
	alignment->is_paired[0][at] = alignment->is_paired[1][alignment->twins[0][at]] = is_paired;
}

/* Pairs the longest increasing subsequence of twins, found by patience sorting. */
static int pair_in_order(struct alignment *alignment, const struct flow flows[2])
{
	AUTO_ARENA struct arena scratch = { 0 };
	const uint32_t *twins = alignment->twins[0];
	uint32_t *tops = arena_new(&scratch, uint32_t, flows[0].steps.count);
	uint32_t *before = arena_new(&scratch, uint32_t, flows[0].steps.count);
	uint32_t n_piles = 0;

	if (!tops || !before)
		return -ENOMEM;
	for (uint32_t at = 0; at < flows[0].steps.count; at++) {
		uint32_t pile = 0;

		if (twins[at] == NO_INDEX || !step_matters(&flows[0].steps.at[at]) ||
		    flows[0].steps.at[at].packets != flows[1].steps.at[twins[at]].packets)
			continue;
		for (uint32_t end = n_piles; pile < end;) {
			const uint32_t middle = (pile + end) / 2;

			if (twins[tops[middle]] < twins[at])
				pile = middle + 1;
			else
				end = middle;
		}
		before[at] = pile ? tops[pile - 1] : NO_INDEX;
		tops[pile] = at;
		n_piles = MAX(n_piles, pile + 1);
	}
	for (uint32_t at = n_piles ? tops[n_piles - 1] : NO_INDEX; at != NO_INDEX; at = before[at])
		pair(alignment, at, true);
	return 0;
}

/* Unpairs two skips unless they skip the same paired steps. */
static int part_unlike_skips(struct alignment *alignment, const struct flow flows[2])
{
	AUTO_ARENA struct arena scratch = { 0 };
	uint32_t *pairs_before[2];

	for (int side = 0; side < 2; side++) {
		pairs_before[side] = arena_new(&scratch, uint32_t, flows[side].steps.count + 1);
		if (!pairs_before[side])
			return -ENOMEM;
		for (uint32_t at = 0; at < flows[side].steps.count; at++)
			pairs_before[side][at + 1] =
				pairs_before[side][at] + alignment->is_paired[side][at];
	}
	for (uint32_t at = 0; at < flows[0].steps.count; at++) {
		const struct flow_step *step = &flows[0].steps.at[at];

		if (alignment->is_paired[0][at] && step->move == MOVE_SKIP &&
		    pairs_before[0][step->target] !=
			    pairs_before[1][flows[1].steps.at[alignment->twins[0][at]].target])
			pair(alignment, at, false);
	}
	return 0;
}

int flows_align(struct alignment *alignment, struct arena *arena, const struct flow flows[2])
{
	for (int side = 0; side < 2; side++) {
		alignment->twins[side] = arena_new(arena, uint32_t, flows[side].steps.count);
		alignment->is_paired[side] = arena_new(arena, bool, flows[side].steps.count);
		if (!alignment->twins[side] || !alignment->is_paired[side])
			return -ENOMEM;
		memset(alignment->twins[side], 0xff, flows[side].steps.count * sizeof(uint32_t));
	}
	TRY(find_twins(alignment, flows));
	TRY(pair_in_order(alignment, flows));
	return part_unlike_skips(alignment, flows);
}
