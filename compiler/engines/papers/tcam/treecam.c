/* TreeCAM (Vamanan and Vijaykumar, 2011). Coarse decision trees, whose leaves are subarrays of a
 * TCAM: a packet wakes one subarray in each tree. Rules are first separated by which of their
 * addresses are wide, so that a tree can cut its rules without copying many. Cuts fall where they
 * split the rules evenly:
 *
 *   r0: port 1    r2: port 3         port below 3?   yes: r0 r1
 *   r1: port 2    r3: port 4                         no:  r2 r3
 *
 * A lookup is at most four descents and four subarrays.
 *
 * The paper also keeps a fine tree, which no lookup reads: it bounds the rows that an update must
 * move. This engine is rebuilt whole, and has none. The paper's subarrays hold thousands of rules
 * and its tree lies in the TCAM too. Rows are read in turn here, so leaves are smaller by default
 * and the tree is made of plain nodes. */
#include "compiler/engines/papers/tcam/table.h"
#include "compiler/engines/parts/multiway.h"

#define TREES 4
#define SAMPLES 16 /* boxes whose edges are tried as cuts */

enum {
	KNOB_EXPAND,
	KNOB_LEAF
};

struct cut {
	unsigned int dim;
	uint32_t at; /* the first value of the upper side */
	size_t n_lower, n_upper;
};

static size_t larger_side(struct cut cut)
{
	return MAX(cut.n_lower, cut.n_upper);
}

/* A cut must separate a sixteenth of the rules and copy few, which bounds depth and memory. */
static void cut_try(struct cut *best, struct cut cut, const struct boxes *boxes,
		    const uint32_t *indexes, size_t count)
{
	size_t copied, apart;

	for (size_t i = 0; i < count; i++) {
		const struct span span = box_at(boxes, indexes[i])[cut.dim];

		cut.n_lower += span.lo < cut.at;
		cut.n_upper += span.hi >= cut.at;
	}
	copied = cut.n_lower + cut.n_upper - count;
	apart = count - larger_side(cut);
	if (16 * apart >= count && 2 * copied <= apart && larger_side(cut) < larger_side(*best))
		*best = cut;
}

/* Its .at is 0 if there is no good one. */
static struct cut cut_choose(const struct boxes *boxes, const uint32_t *indexes, size_t count)
{
	struct cut best = { .n_lower = count };

	for (unsigned int dim = 0; dim < boxes->n_dims; dim++)
		for (size_t i = 0; i < count; i += howmany(count, SAMPLES)) {
			const struct span span = box_at(boxes, indexes[i])[dim];

			if (span.lo || span.hi < boxes->dims[dim].max)
				cut_try(&best, (struct cut){ dim, span.lo ?: span.hi + 1 }, boxes,
					indexes, count);
		}
	return best;
}

static int tree_write(struct tcam_writer *writer, const uint32_t *indexes, size_t count,
		      struct subtree *tree)
{
	const struct boxes *boxes = writer->boxes;
	struct build *build = writer->build;
	const size_t leaf_rows = (size_t)build->knobs[KNOB_LEAF];
	struct stretch sides[2] = { 0 };
	struct cut cut = { 0 };
	uint32_t *kept;

	if (count > leaf_rows || tcam_count_rows(writer, indexes, count) > leaf_rows)
		cut = cut_choose(boxes, indexes, count);
	if (!cut.at)
		return tcam_write(writer, indexes, count, tree);
	kept = arena_resize(build->scratch, NULL, larger_side(cut) * sizeof(*kept));
	if (!kept)
		return -ENOMEM;
	for (int upper = 0; upper < 2; upper++) {
		size_t n_kept = 0;

		for (size_t i = 0; i < count; i++) {
			const struct span span = box_at(boxes, indexes[i])[cut.dim];

			if (upper ? span.hi >= cut.at : span.lo < cut.at)
				kept[n_kept++] = indexes[i];
		}
		TRY(tree_write(writer, kept, n_kept, &sides[upper].subtree));
	}
	arena_drop(build->scratch, kept);
	sides[1].begin = sides[1].earliest = cut.at;
	return multiway_write(build, boxes, (struct box_field){ cut.dim, 1 }, sides,
			      ARRAY_SIZE(sides), tree);
}

/* A bit for each address of which the box covers a sixteenth or more. */
static unsigned int tree_of(const struct boxes *boxes, size_t index)
{
	unsigned int wide = 0;

	for (unsigned int dim = 0; dim < boxes->n_dims; dim++) {
		const struct span span = box_at(boxes, index)[dim];
		const unsigned int word = boxes->dims[dim].word;

		if ((word == KEY_SADDR || word == KEY_DADDR) &&
		    span.hi - span.lo >= UINT32_MAX / 16)
			wide |= word == KEY_SADDR ? 1 : 2;
	}
	return wide;
}

static int treecam_build(struct build *build, const struct boxes *boxes)
{
	uint32_t *indexes = indexes_new(build, boxes);
	struct tcam_writer writer = { build, boxes };
	struct subtree trees[TREES];

	if (!indexes)
		return -ENOMEM;
	for (unsigned int tree = 0; tree < TREES; tree++) {
		size_t count = 0;

		for (size_t i = 0; i < boxes->count; i++)
			if (tree_of(boxes, i) == tree)
				indexes[count++] = i;
		TRY(tree_write(&writer, indexes, count, &trees[tree]));
	}
	return build_finish(build, trees, TREES);
}

const struct engine engine_treecam = {
	.name = "treecam",
	.summary = "coarse decision trees whose leaves are TCAM subarrays",
	.knobs = {
		[KNOB_EXPAND] = TCAM_KNOB_EXPAND,
		[KNOB_LEAF] = { "leaf", "rows in a subarray", 128, 1, 1e9 },
	},
	.build = treecam_build,
};
