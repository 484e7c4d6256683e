/* A leaf-pushed, or disjoint-prefix, trie on one field. The rule of an inner node moves down into
 * every gap below it, so a search remembers nothing: the leaf that it ends at is the answer.
 *
 *   a: 0*   b: 01000*   c: 011*      a becomes the leaves 00*, 0101* and 01001*
 *
 * The nodes and reads are those of a binary trie. */
#include "compiler/engines/papers/tries/nested.h"

static int leaf_pushed_trie_build(struct build *build, const struct boxes *boxes)
{
	struct tries tries;

	TRY(tries_init(&tries, build, boxes, 1, 1));
	return nested_build(&tries, (struct nesting){ .pushes = true });
}

const struct engine engine_leaf_pushed_trie = {
	.name = "leaf-pushed-trie",
	.summary = "one field: a binary trie with all its rules at the leaves",
	.max_fields = 1,
	.build = leaf_pushed_trie_build,
};
