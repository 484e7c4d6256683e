/* Hierarchical tries, with backtracking. A trie on the destination leads from each prefix to a
 * trie on the source, of the rules with exactly that prefix, and so on through the fields. A
 * search tries the longest prefix first and then comes back for each shorter one.
 *
 *   R2: 0*, 01*     key 001, 001:  the sources under 00* fail on the first bit,
 *   R4: 00*, 1*                    those under 0* on the second,
 *   R7: *, 00*                     and those under * give R7
 *
 * Memory is N * W for each field, and a search of K fields may read W to the power K nodes.
 * The prefixes of one range share the trie that follows them, or ranges would multiply. */
#include "compiler/engines/papers/tries/nested.h"

static int hierarchical_build(struct build *build, const struct boxes *boxes)
{
	struct tries tries;

	TRY(tries_init(&tries, build, boxes, 0, (unsigned int)build->knobs[0]));
	return nested_build(&tries, (struct nesting){ .shares_sets = true });
}

const struct engine engine_hierarchical = {
	.name = "hierarchical",
	.summary = "a trie of tries, searched with backtracking",
	.knobs = { KNOB_STRIDE },
	.build = hierarchical_build,
};
