/* Set-pruning tries (Decasper and others, 1998). They are hierarchical tries in which a prefix
 * also gets the rules of every shorter one, so the longest match in each field is enough.
 *
 *   R2: 0*, 01*     the sources under 00* are 01* (R2), 1* (R4) and 00* (R7),
 *   R4: 00*, 1*     so key 001, 001 goes straight to R7
 *   R7: *, 00*
 *
 * A search reads at most W nodes a field, and K fields may take memory of N to the power K.
 * Equal subtries are stored once, which makes the tree a DAG. */
#include "compiler/engines/papers/tries/nested.h"

enum {
	STRIDE,
	SHARE
};

static int set_pruning_build(struct build *build, const struct boxes *boxes)
{
	const bool shares = build->knobs[SHARE] != 0;
	struct tries tries;

	TRY(tries_init(&tries, build, boxes, 0, (unsigned int)build->knobs[STRIDE]));
	return nested_build(
		&tries,
		(struct nesting){ .pushes = true, .shares_sets = shares, .shares_nodes = shares });
}

const struct engine engine_set_pruning = {
	.name = "set-pruning",
	.summary = "a trie of tries that copies rules so as never to backtrack",
	.knobs = {
		[STRIDE] = KNOB_STRIDE,
		[SHARE] = { "share", "1 stores equal subtries once", 1, 0, 1 },
	},
	.build = set_pruning_build,
};
