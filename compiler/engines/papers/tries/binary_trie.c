/* A binary trie on one field. Each node inspects one bit, and a prefix sits at the node that it
 * spells. A search follows the key's bits and keeps the best rule that it passes.
 *
 *   a: 0*   b: 01000*   c: 011*      key 01001:  root, 0 (notes a), 01, 010, 0100, no child: a
 *
 * It reads up to W nodes for a field of W bits, and N prefixes take up to N * W nodes. */
#include "compiler/engines/papers/tries/nested.h"

static int binary_trie_build(struct build *build, const struct boxes *boxes)
{
	struct tries tries;

	TRY(tries_init(&tries, build, boxes, 1, 1));
	return nested_build(&tries, (struct nesting){ .pushes = false });
}

const struct engine engine_binary_trie = {
	.name = "binary-trie",
	.summary = "one field: a node for each bit of each prefix",
	.max_fields = 1,
	.build = binary_trie_build,
};
