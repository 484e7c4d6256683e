#include "compiler/engines/auto/window.h"

#include <math.h>

enum {
	NARROW_BITS = 4
};

struct search {
	const struct region *region;
	const struct window_goal *goal;
	struct window best;
	float best_cost;
};

/* Returns the cost to one box of sharing its slot with @crowd - 1 others. */
static float crowd_cost(const struct window_goal *goal, float crowd)
{
	if (crowd <= 1)
		return 0;
	if (window_may_shed(goal) && goal->is_last)
		return fmaxf(0, 1 - goal->crowd_limit / crowd);
	if (window_may_shed(goal))
		return (crowd - 1) / (crowd - 1 + goal->crowd_limit);
	return sqrtf(sqrtf(crowd)) - 1;
}

/* Sets .tally[slot] to the number of boxes in each slot. Returns the cost of the boxes shed. */
static float count_crowds(const struct search *search, struct window window)
{
	const struct region *region = search->region;
	uint32_t n_slots = 1u << window.bits;
	float *tally = search->goal->tally, shed = 0;

	memset(tally, 0, (n_slots + 1) * sizeof(*tally));
	for (size_t i = 0; i < region->count; i++) {
		struct slot_run run = window_slots(window, region_box(region, i)[window.dim]);
		uint32_t end = run.first + run.count;

		if (window_sheds(search->goal, window, run)) {
			shed++;
			continue;
		}
		tally[run.first]++;
		if (end > n_slots) {
			tally[0]++;
			end -= n_slots;
		}
		tally[end]--;
	}
	for (uint32_t slot = 1; slot < n_slots; slot++)
		tally[slot] += tally[slot - 1];
	return shed;
}

/* Returns the sum, over the boxes, of the mean cost of each box's slots, plus the cost of
 * memory. */
static float window_cost(const struct search *search, struct window window)
{
	const struct region *region = search->region;
	const struct window_goal *goal = search->goal;
	uint32_t n_slots = 1u << window.bits;
	float cost = count_crowds(search, window), *sum_before = goal->tally;
	float sum = 0, previous = 0, each = 0, copies = 0;

	for (uint32_t slot = 0; slot < n_slots; slot++) {
		float crowd = goal->tally[slot];

		/* Adjacent slots with the same number of boxes usually share one child. */
		if (crowd != previous) {
			each = crowd_cost(goal, crowd);
			copies += crowd;
			previous = crowd;
		}
		sum_before[slot] = sum;
		sum += each;
	}
	sum_before[n_slots] = sum;
	for (size_t i = 0; i < region->count; i++) {
		struct slot_run run = window_slots(window, region_box(region, i)[window.dim]);
		uint32_t end = run.first + run.count;
		float wrapped = end > n_slots ? sum_before[end - n_slots] : 0;

		if (!window_sheds(goal, window, run))
			cost += (sum_before[MIN(end, n_slots)] - sum_before[run.first] + wrapped) /
				(float)run.count;
	}
	copies = fmaxf(0, copies - (float)region->count);
	return cost + goal->slot_price * ((float)n_slots + 4 * copies);
}

/* The data path reads a window with one shift and one mask, so it cannot span a gap. */
static bool is_readable(const struct region *region, int dim, int shift, int bits)
{
	uint32_t wanted = (1u << MIN(MAX(bits, 0), WINDOW_BITS_MAX)) - 1;

	if (shift < 0 || bits < 1 || bits > WINDOW_BITS_MAX ||
	    shift + bits > __builtin_popcount(region->unread[dim]))
		return false;
	return (region->unread[dim] >> region_key_bit(region, dim, shift) & wanted) == wanted;
}

static bool consider(struct search *search, int dim, int shift, int bits)
{
	struct window window = { dim, shift, bits };
	float cost;

	if (!is_readable(search->region, dim, shift, bits))
		return false;
	cost = window_cost(search, window);
	if (cost >= search->best_cost)
		return false;
	search->best = window;
	search->best_cost = cost;
	return true;
}

/* The bits in which the ends of some two spans differ. */
static uint32_t telling_bits(const struct region *region, unsigned int dim)
{
	struct span first = region_box(region, 0)[dim];
	uint32_t bits = 0;

	for (size_t i = 1; i < region->count; i++) {
		struct span span = region_box(region, i)[dim];

		bits |= (span.lo ^ first.lo) | (span.hi ^ first.hi);
	}
	return bits;
}

static bool is_settled(const struct search *search)
{
	return search->goal->is_hasty && search->best_cost < 0.12F * (float)search->region->count;
}

static void survey_width(struct search *search, int dim, uint32_t telling, int width)
{
	const struct region *region = search->region;
	int stride = MAX(1, width / 3);

	for (int top = (int)bit_length(telling); top > __builtin_ctz(telling); top -= stride) {
		int bits = MIN(width, top - __builtin_ctz(telling));

		while (!is_readable(region, dim, top - bits, bits))
			bits--;
		if (consider(search, dim, top - bits, bits) && is_settled(search))
			return;
	}
}

static void survey_dim(struct search *search, int dim)
{
	const struct window_goal *goal = search->goal;
	uint32_t telling = telling_bits(search->region, dim);
	int width = (int)bit_length(search->region->count) + (goal->is_hasty ? -1 : 1);

	if (!telling)
		return;
	survey_width(search, dim, telling, MIN(width, WINDOW_BITS_MAX));
	/* A wide window copies wide ranges so often that it can lose to one that separates nothing.
	 * So try a narrow one too. */
	if (!window_may_shed(goal))
		survey_width(search, dim, telling, NARROW_BITS);
}

/* Moves either edge of the best window while that helps. */
static void refine(struct search *search)
{
	static const int moves[][2] = { { 0, -1 }, { 1, -1 }, { 0, 1 },	 { -1, 1 },
					{ 1, 0 },  { -1, 0 }, { -2, 2 }, { 0, 2 } };
	bool moved = true;

	while (moved) {
		moved = false;
		for (size_t i = 0; i < ARRAY_SIZE(moves); i++)
			while (consider(search, search->best.dim, search->best.shift + moves[i][0],
					search->best.bits + moves[i][1]))
				moved = true;
	}
}

bool window_choose(const struct region *region, const struct window_goal *goal,
		   struct window *chosen)
{
	struct search search = { region, goal, .best_cost = INFINITY };
	float count = (float)region->count;

	for (unsigned int dim = 0; dim < region->n_dims && !is_settled(&search); dim++)
		survey_dim(&search, (int)dim);
	if (!search.best.bits)
		return false;
	if (!is_settled(&search))
		refine(&search);
	*chosen = search.best;
	return search.best_cost < count * crowd_cost(goal, count);
}
