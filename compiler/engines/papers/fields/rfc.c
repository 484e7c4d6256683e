/* Recursive flow classification (Gupta and McKeown, 1999), or equivalenced cross-producting.
 * Fields are combined two at a time, and pairs that the same boxes fit become one class before
 * the next table multiplies them.
 *
 *   r0: tcp, port 22              22   53   other    six pairs, five classes:
 *   r1: tcp, any port     tcp     a    b    c        a = r0 r1, b = r1 r2, c = r1,
 *   r2: any, port 53      other   d    e    d        d = none, e = r2
 *
 * In the first phase each 16-bit chunk of the key indexes a table of its classes. The chunks of a
 * field are then combined, then the addresses, then the other fields, and a last table over both
 * gives the answer. A packet costs one read a table, whatever the rules; the tables can still grow
 * as boxes ^ fields. */
#include "compiler/engines/papers/fields/chunks.h"
#include "compiler/engines/papers/fields/product.h"

static bool is_address(const struct boxes *boxes, const struct classes *field)
{
	return boxes->dims[field->reg].word < KEY_L4PROTO;
}

static int rfc_build(struct build *build, const struct boxes *boxes)
{
	struct classes each[DIMS_MAX];
	int count, second = 1;
	struct plan plan;

	if (answer_is_constant(build, boxes))
		return 0;
	TRY(plan_start(&plan, build, boxes));
	for (unsigned int dim = 0; dim < boxes->n_dims; dim++)
		TRY(chunks_write(&plan, dim));
	count = classes_of_fields(&plan, each);
	TRY(count);
	if (count > 2 && is_address(boxes, &each[1]))
		TRY(classes_join(&plan, &each[0], &each[second++]));
	for (int i = second + 1; i < count; i++)
		TRY(classes_join(&plan, &each[second], &each[i]));
	if (count > 1)
		each[1] = each[second];
	TRY(product_write(&plan, each, MIN(count, 2)));
	return plan_link(&plan, NODE_NONE);
}

const struct engine engine_rfc = {
	.name = "rfc",
	.summary = "combines 16-bit chunks in pairs, through tables of equivalence classes",
	.build = rfc_build,
};
