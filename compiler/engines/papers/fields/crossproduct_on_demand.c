/* On-demand cross-producting (Srinivasan, Varghese, Suri and Waldvogel, 1998). The table of
 * crossproduct.c starts empty and is a cache. A packet whose cross product is missing searches
 * the boxes in order, and leaves the answer for the packets after it.
 *
 *   r0: tcp, port 22      tcp/80   is (tcp, other): missing; the search finds r1
 *   r1: tcp, any port     tcp/443  is (tcp, other): r1, without a search
 *
 * Memory is linear, and the worst case is a linear search. A new product evicts the one that
 * shares its line, where the paper evicts the least recently used. */
#include "compiler/engines/papers/fields/cache_pair.h"
#include "compiler/engines/papers/fields/plan.h"
#include "compiler/engines/parts/scan.h"

static int on_demand_build(struct build *build, const struct boxes *boxes)
{
	struct cache_node pair = { .use = CACHE_OF_PRODUCTS };
	struct scan_writer writer;
	struct subtree scan;
	struct plan plan;
	node_ref find;

	if (answer_is_constant(build, boxes))
		return 0;
	TRY(plan_start(&plan, build, boxes));
	TRY(scan_writer_init(&writer, build, boxes));
	TRY(scan_write(&writer, NULL, boxes->count, &scan));
	TRY(cache_keep_write(build->tables, boxes, &pair));
	TRY(cache_find_write(build->tables, &pair, scan.node, &find));
	plan.worst_steps += 1 + scan.worst_steps + 1;
	return plan_finish(&plan, build->knobs[0], find);
}

const struct engine engine_crossproduct_on_demand = {
	.name = "crossproduct-on-demand",
	.summary = "caches the combinations of fields that packets bring",
	.knobs = { STRIDE_KNOB(0) },
	.build = on_demand_build,
};
