/* Chooses the window that best spreads a region's boxes. */
#pragma once

#include "compiler/engines/auto/region.h"

#define WINDOW_BITS_MAX 16
#define WINDOW_SLOTS_MAX (1u << WINDOW_BITS_MAX)
#define WINDOW_COPIES_MAX 64 /* of a box that could be shed instead */

struct window_goal {
	/* If 0, no box may be shed, and the goal is few boxes in each slot. Otherwise the goal is
	 * to shed few boxes, given that the levels below can separate about this many in a slot. */
	float crowd_limit;
	bool is_last;	  /* this is the last level, so the limit is exact */
	bool is_hasty;	  /* accept the first window that sheds few boxes */
	float slot_price; /* cost of a slot or a copy of a box; shedding a box costs 1 */
	float *tally;	  /* room for WINDOW_SLOTS_MAX + 1 */
};

static inline bool window_may_shed(const struct window_goal *goal)
{
	return goal->crowd_limit > 0;
}

/* Whether a box that overlaps the slots of @run should be left for another tree. */
static inline bool window_sheds(const struct window_goal *goal, struct window window,
				struct slot_run run)
{
	return window_may_shed(goal) &&
	       (run.count > WINDOW_COPIES_MAX || run.count == 1u << window.bits);
}

/* Returns false if no window is better than leaving the region uncut. */
bool window_choose(const struct region *region, const struct window_goal *goal,
		   struct window *chosen);
