/* A grid of tries on two fields (Srinivasan, Varghese, Suri and Waldvogel, 1998). Each rule is
 * stored once, as in hierarchical tries. Where a source trie has no child, a switch pointer leads
 * on into the source trie of a shorter destination, with no bit read twice.
 *
 *   R2: 0*, 01*     key 001, 001:  the sources under 00* lack 0: switch to 0 under 0*,
 *   R4: 00*, 1*                    which lacks 00: switch to 00 under *, which is R7
 *   R7: *, 00*
 *
 * A switch jumps over rules, so a node also stores the best rule that shorter destinations have
 * for its source. A search reads at most 2 * W nodes, and memory is N * W. */
#include "compiler/engines/papers/tries/grid.h"

static int grid_of_tries_build(struct build *build, const struct boxes *boxes)
{
	struct tries tries;

	TRY(tries_init(&tries, build, boxes, 2, (unsigned int)build->knobs[0]));
	return grid_build(&tries, NULL);
}

const struct engine engine_grid_of_tries = {
	.name = "grid-of-tries",
	.summary =
		"two fields: tries joined by switch pointers, with no copies and no backtracking",
	.knobs = { KNOB_STRIDE },
	.max_fields = 2,
	.build = grid_of_tries_build,
};
