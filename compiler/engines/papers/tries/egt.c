/* The extended grid of tries (Baboescu, Singh and Varghese, 2003). Few rules match any one pair of
 * addresses, so a grid of tries finds the pairs that match, and a list at each is searched in
 * order.
 *
 *   r0: 0*, 1*, port 25      key 00, 1, port 25:  the node for 00*, 1* has r1, which fails,
 *   r1: 00*, 1*, port 53                          and points on to the list of 0*, 1*: r0
 *
 * The best of the rules that a switch jumps over cannot be worked out ahead, as it depends on the
 * other fields. So a list has a failure pointer to the next list with the same source and a shorter
 * destination. Each rule is stored once: a range of addresses is filed under the prefix around it.
 */
#include "compiler/engines/papers/tries/grid.h"

static int egt_build(struct build *build, const struct boxes *boxes)
{
	struct scan_writer lists;
	struct tries tries;

	TRY(tries_init(&tries, build, boxes, 0, (unsigned int)build->knobs[0]));
	TRY(scan_writer_init(&lists, build, boxes));
	tries.encloses = true;
	return grid_build(&tries, &lists);
}

const struct engine engine_egt = {
	.name = "egt",
	.summary = "a grid of tries on the addresses, with a list of rules at each pair",
	.knobs = { KNOB_STRIDE },
	.build = egt_build,
};
