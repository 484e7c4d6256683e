/* A variable-stride multibit trie on one field (Srinivasan and Varghese, 1999). A node inspects
 * several bits at once, and a prefix that ends among them is expanded to fill its children.
 *
 *   a: 0*   c: 011*   e: 100*      a root of stride 3 holds  a a a c e - - -
 *
 * Dynamic programming picks for each node the stride that makes the trie smallest, given that a
 * search may read only so many nodes. No node spans two words, so that limit is for each word. */
#include "compiler/engines/papers/tries/trie.h"

#define LEVELS_MAX 16
#define NO_FIT (UINT64_MAX >> 24) /* above any size, and small enough to add up */

/* The sizes of the best tries under one node of the binary trie, in node references. */
struct plan {
	unsigned int height; /* of the binary trie from here, within this word */
	/* [n][levels]: for all the nodes n bits further down together, where n < .height */
	uint64_t size[TRIE_STRIDE_MAX + 1][LEVELS_MAX + 1];
	unsigned int stride; /* the best one, if all the levels may be used */
};

static void plan_node(struct plan *plan, unsigned int levels)
{
	plan->size[0][0] = NO_FIT;
	for (unsigned int allowed = 1; allowed <= levels; allowed++) {
		uint64_t *best = &plan->size[0][allowed];

		*best = NO_FIT;
		for (unsigned int stride = 1; stride <= MIN(plan->height, TRIE_STRIDE_MAX);
		     stride++) {
			const uint64_t own =
				sizeof(struct trie_node) / sizeof(node_ref) + (1u << stride);
			const uint64_t rest =
				stride < plan->height ? plan->size[stride][allowed - 1] : 0;

			if (own >= *best)
				break;
			if (own + rest < *best) {
				*best = own + rest;
				plan->stride = stride;
			}
		}
	}
}

static void plan_subtrie(const struct tries *tries, struct run run, unsigned int bits_left,
			 unsigned int levels, struct plan *plan)
{
	plan->height = 0;
	run_take_own(&run);
	if (!run.count || !bits_left)
		return;
	plan->height = 1;
	for (uint32_t bit = 0; bit < 2; bit++) {
		struct plan child;

		plan_subtrie(tries, run_take_child(tries, &run, 1, bit), bits_left - 1, levels,
			     &child);
		for (unsigned int down = 1; down <= MIN(child.height, TRIE_STRIDE_MAX); down++) {
			const bool first = down >= plan->height;

			for (unsigned int allowed = 0; allowed <= levels; allowed++)
				plan->size[down][allowed] = child.size[down - 1][allowed] +
							    (first ? 0 : plan->size[down][allowed]);
		}
		plan->height = MAX(plan->height, child.height + 1);
	}
	plan_node(plan, levels);
}

/* Moves the prefixes that end within the stride from the front of @run into @children. */
static void expand(const struct tries *tries, struct run *run, struct subtree *children)
{
	for (; run->count && run->at->length <= run->depth; run->at++, run->count--) {
		const struct subtree leaf = leaf_of_box(tries, run->at->box);

		for (size_t index = 0; index < 1u << (run->depth - run->at->length); index++)
			children[index] = better_leaf(children[index], leaf);
	}
}

/* @run has only prefixes longer than its depth. @subtree comes as the leaf that would stand here.
 */
static int write_subtrie(const struct tries *tries, struct run run, unsigned int levels,
			 struct subtree *subtree)
{
	const unsigned int bits_left = trie_node_for(tries, &run, 32).stride;
	struct subtree *children;
	struct trie_node node;
	struct plan plan = { 0 };

	plan_subtrie(tries, run, bits_left, levels, &plan);
	node = trie_node_for(tries, &run, plan.stride);
	levels = node.stride == bits_left ? (unsigned int)tries->build->knobs[0] : levels - 1;
	children = arena_resize(tries->build->scratch, NULL, sizeof(*children) << node.stride);
	if (!children)
		return -ENOMEM;
	for (uint32_t index = 0; index < 1u << node.stride; index++)
		children[index] = SUBTREE_EMPTY;
	for (uint32_t index = 0; run.count; index++) {
		struct run below = run_take_child(tries, &run, node.stride, index);

		expand(tries, &below, &children[index]);
		if (below.count)
			TRY(write_subtrie(tries, below, levels, &children[index]));
	}
	TRY(trie_write(tries, node, *subtree, children, subtree));
	arena_drop(tries->build->scratch, children);
	return 0;
}

static int multibit_trie_build(struct build *build, const struct boxes *boxes)
{
	struct tries tries;
	struct subtree root;
	struct run run;

	TRY(tries_init(&tries, build, boxes, 1, 1));
	TRY(run_of_boxes(&tries, 0, tries.all, &run));
	root = leaf_of_run(&tries, run_take_own(&run));
	if (run.count)
		TRY(write_subtrie(&tries, run, (unsigned int)build->knobs[0], &root));
	return tries_finish(&tries, root);
}

const struct engine engine_multibit_trie = {
	.name = "multibit-trie",
	.summary = "one field: a trie whose nodes inspect several bits, as many as suits each",
	.knobs = { { "levels", "the most nodes that a search reads for each 32 bits", 6, 2,
		     LEVELS_MAX } },
	.max_fields = 1,
	.build = multibit_trie_build,
};
