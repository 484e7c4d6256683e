/* Parallel lookups in 2^b tries (Nag and Sajith). Each field runs down a trie of its own, b bits
 * at a time, to a bitmap of the boxes that agree with it. The perfect match is the first box in
 * every bitmap. The nearest match is the first box in the most bitmaps.
 *
 *   r0: tcp, port 22, from A    packet udp/22 from A:  proto   0 1
 *   r1: udp, port 53, from B                           port    1 0
 *                                                      source  1 0
 *                                                      sum     2 1   r0 is nearest
 *
 * The paper's circuit has a comparator for each pair of boxes, and so takes constant time. Here
 * the tries take turns, and only the 64 boxes of a word are summed at once. */
#include "compiler/engines/papers/fields/vectors.h"

static int perfect_build(struct build *build, const struct boxes *boxes)
{
	return vectors_build(build, boxes,
			     (struct vector_style){ FIELD_INTERSECT, .stride = build->knobs[0] });
}

static int nearest_build(struct build *build, const struct boxes *boxes)
{
	return vectors_build(build, boxes,
			     (struct vector_style){ FIELD_NEAREST, .stride = build->knobs[0] });
}

static const struct engine nearest = { .name = "parallel", .build = nearest_build };

const struct engine engine_parallel = {
	.name = "parallel",
	.summary = "a multibit trie for each field; also finds the nearest match",
	.knobs = { { "stride", "bits for each level of a trie: the b of 2^b", 4, 1, 16 } },
	.build = perfect_build,
	.nearest = &nearest,
};
