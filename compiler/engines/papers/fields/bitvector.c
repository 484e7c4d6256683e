/* Bit vectors (Lakshman and Stiliadis, 1998). Each field is looked up alone, and yields a vector
 * with a bit for each box that fits it. The first bit that is set in all of them wins.
 *
 *   r0: tcp, port 22     packet tcp/53:  proto  1 1 1
 *   r1: tcp, any port                    port   0 1 1
 *   r2: any, port 53                     AND    0 1 1   r1 wins
 *
 * It is still a linear search, but of 512 boxes in each read. A field may have twice as many
 * vectors as there are boxes, so memory can grow as their square. Equal vectors are kept once. */
#include "compiler/engines/papers/fields/vectors.h"

static int bitvector_build(struct build *build, const struct boxes *boxes)
{
	return vectors_build(build, boxes,
			     (struct vector_style){ FIELD_INTERSECT, .stride = build->knobs[0] });
}

const struct engine engine_bitvector = {
	.name = "bitvector",
	.summary = "intersects a bit vector of rules from each field",
	.knobs = { STRIDE_KNOB(0) },
	.build = bitvector_build,
};
