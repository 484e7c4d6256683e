/* Linear search: try every box in order, and stop at the first that matches the key.
 *
 *   r0: tcp, port 22     packet tcp/53:  r0 fails on the port
 *   r1: tcp, any port                    r1 matches and wins
 *   r2: any, port 53                     r2 is never read
 *
 * Time and memory both grow with the number of boxes. It is the reference that the other engines
 * are measured against. */
#include "compiler/engines/parts/scan.h"

static int linear_build(struct build *build, const struct boxes *boxes)
{
	struct scan_writer writer;
	struct subtree scan;

	TRY(scan_writer_init(&writer, build, boxes));
	TRY(scan_write(&writer, NULL, boxes->count, &scan));
	build->entry = scan.node;
	build->worst_steps = scan.worst_steps;
	return 0;
}

const struct engine engine_linear = {
	.name = "linear",
	.summary = "tries the rules in order; the reference",
	.build = linear_build,
};
