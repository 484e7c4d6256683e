#include "compiler/engines/parts/multiway.h"

#include "maps/multiway.h"

#define WORD_BITS 32

struct step {
	uint32_t begin;
	struct subtree subtree;
};

static int node_write(struct tables *tables, uint32_t word, const struct step *steps, size_t count,
		      struct subtree *written)
{
	struct multiway node = { .word = word };
	struct subtree joined = SUBTREE_EMPTY;
	uint32_t offset;

	memset(node.last, 0xff, sizeof(node.last));
	for (size_t i = 0; i < count; i++) {
		const struct subtree *child = &steps[i].subtree;

		if (i)
			node.last[i - 1] = steps[i].begin - 1;
		node.child[i] = child->node;
		joined.lowest = MIN(joined.lowest, child->lowest);
		joined.pending = MAX(joined.pending, child->pending);
		joined.worst_steps = MAX(joined.worst_steps, 1 + child->worst_steps);
	}
	TRY(tables_add_copy(tables, &node, sizeof(node), sizeof(node), &offset));
	joined.node = node_at(NODE_MULTIWAY, offset);
	*written = joined;
	return 0;
}

/* Builds the tree bottom-up in @steps, and leaves the root in the first. */
static int tree_write(struct tables *tables, uint32_t word, struct step *steps, size_t count)
{
	while (count > 1) {
		size_t parents = 0;

		for (size_t first = 0; first < count; first += MULTIWAY_CHILDREN) {
			const size_t children = MIN(count - first, MULTIWAY_CHILDREN);
			struct step parent = steps[first];

			if (children > 1)
				TRY(node_write(tables, word, steps + first, children,
					       &parent.subtree));
			steps[parents++] = parent;
		}
		count = parents;
	}
	return 0;
}

static void step_add(struct step *steps, size_t *count, uint32_t begin, struct subtree subtree)
{
	*count -= steps[*count - 1].begin == begin;
	steps[(*count)++] = (struct step){ begin, subtree };
}

/* Writes the search on one word. The @stretches agree in the words before @dim, and @n_later words
 * follow it. A value that does not decide the stretch leads to a search on the next word. On entry,
 * @search is the subtree for values below the first stretch. */
static int word_write(struct build *build, const struct dim *dim, unsigned int n_later,
		      const struct stretch *stretches, size_t count, struct subtree *search)
{
	const unsigned int shift = n_later * WORD_BITS;
	struct step *steps = arena_resize(build->scratch, NULL, (2 * count + 1) * sizeof(*steps));
	size_t n_steps = 1;

	if (!steps)
		return -ENOMEM;
	steps[0] = (struct step){ 0, *search };
	for (size_t first = 0, end = 0; first < count; first = end) {
		const uint32_t value = stretches[first].begin >> shift;
		struct subtree within = first ? stretches[first - 1].subtree : *search;

		while (end < count && (uint32_t)(stretches[end].begin >> shift) == value)
			end++;
		if (!(stretches[end - 1].begin & low_bits(shift))) {
			step_add(steps, &n_steps, value, stretches[end - 1].subtree);
			continue;
		}
		TRY(word_write(build, dim + 1, n_later - 1, stretches + first, end - first,
			       &within));
		step_add(steps, &n_steps, value, within);
		if (value != UINT32_MAX)
			step_add(steps, &n_steps, value + 1, stretches[end - 1].subtree);
	}
	TRY(tree_write(build->tables, dim->word, steps, n_steps));
	*search = steps[0].subtree;
	arena_drop(build->scratch, steps);
	return 0;
}

/* Rounds a stretch's start down to whole words where allowed, so that the search reads fewer
 * words. */
static void stretch_round(struct stretch *stretch, unsigned int n_words)
{
	for (unsigned int zeros = 1; zeros <= n_words; zeros++) {
		const u128 rounded = stretch->begin & ~low_bits(zeros * WORD_BITS);

		if (rounded >= stretch->earliest)
			stretch->begin = rounded;
	}
}

int multiway_write(struct build *build, const struct boxes *boxes, struct box_field field,
		   struct stretch *stretches, size_t count, struct subtree *search)
{
	for (size_t i = 0; i < count; i++)
		stretch_round(&stretches[i], field.n_dims);
	*search = SUBTREE_EMPTY;
	return word_write(build, &boxes->dims[field.first_dim], field.n_dims - 1, stretches, count,
			  search);
}
