/* A path-compressed trie on one field (after Morrison's PATRICIA). Nodes that neither branch nor
 * hold a prefix are left out, so each node names the bit that it inspects. Since bits are skipped,
 * a node with a prefix compares it with the key, and a mismatch ends the search.
 *
 *   a: 0*   b: 01000*   c: 011*      key 01011:  bit 1, a (matches) and bit 3, b (does not): a
 *
 * N prefixes take fewer than 2 * N nodes, however wide the field is. */
#include "compiler/engines/papers/tries/trie.h"

/* One check for each word that @entry reaches into. Returns how many. */
static unsigned int checks_of(const struct tries *tries, const struct entry *entry,
			      struct trie_check checks[TRIE_CHECKS_MAX])
{
	const struct box_field field = tries->fields.at[0];
	const u128 mask = ~low_bits(field.bits - entry->length);
	unsigned int count = 0;

	for (unsigned int depth = 0; depth < entry->length; count++) {
		const struct dim *dim = &tries->boxes->dims[field.first_dim + count];
		const u128 word = low_bits(dim_bits(dim));

		depth += dim_bits(dim);
		checks[count] = (struct trie_check){ dim->word, mask >> (field.bits - depth) & word,
						     entry->value >> (field.bits - depth) & word };
	}
	return count;
}

/* The depth of the first node in @run that branches or holds a prefix. */
static unsigned int next_stop(const struct tries *tries, struct run run)
{
	const u128 differ = run.at[0].value ^ run.at[run.count - 1].value;

	return MIN(tries->fields.at[0].bits - wide_bit_length(differ), run.at[0].length);
}

static int write_subtrie(const struct tries *tries, struct run run, struct subtree *written)
{
	struct subtree children[2] = { SUBTREE_EMPTY, SUBTREE_EMPTY };
	struct trie_check checks[TRIE_CHECKS_MAX];
	struct trie_node node = { .stride = 1 };
	uint32_t offset;
	struct run own;

	*written = SUBTREE_EMPTY;
	if (!run.count)
		return 0;
	run.depth = next_stop(tries, run);
	own = run_take_own(&run);
	if (run.count) {
		/* A node with a prefix does the branching below it too, unless a prefix comes
		 * first. */
		if (next_stop(tries, run) < run.at[0].length)
			run.depth = next_stop(tries, run);
		node = trie_node_for(tries, &run, 1);
		for (uint32_t bit = 0; bit < 2; bit++)
			TRY(write_subtrie(tries, run_take_child(tries, &run, 1, bit),
					  &children[bit]));
	}
	node.n_checks = own.count ? checks_of(tries, own.at, checks) : 0;
	TRY(trie_write(tries, node, leaf_of_run(tries, own), children, written));
	return tables_add_copy(tries->build->tables, checks, node.n_checks * sizeof(*checks),
			       sizeof(uint32_t), &offset);
}

static int path_compressed_trie_build(struct build *build, const struct boxes *boxes)
{
	struct tries tries;
	struct subtree root;
	struct run run;

	TRY(tries_init(&tries, build, boxes, 1, 1));
	TRY(run_of_boxes(&tries, 0, tries.all, &run));
	TRY(write_subtrie(&tries, run, &root));
	return tries_finish(&tries, root);
}

const struct engine engine_path_compressed_trie = {
	.name = "path-compressed-trie",
	.summary = "one field: a binary trie that skips the bits at which nothing branches",
	.max_fields = 1,
	.build = path_compressed_trie_build,
};
