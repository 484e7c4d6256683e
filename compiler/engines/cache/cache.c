/* A flow cache remembers the result of a stage's lookup. Actions such as counting still run for
 * every packet, so a cache changes only the time taken.
 *
 * A microflow is the exact value of every key word that the stage tests. A megaflow (Pfaff and
 * others, 2015) keeps only a prefix of each word. That is correct if each box up to the winner
 * either matches all values with that prefix, or none. Either of two conditions ensures this, and
 * we take the shorter prefix:
 *
 *   - the prefix lies inside one interval between the edges of all the boxes;
 *   - no box up to the winner has an edge inside any prefix of that length.
 *
 *   r0: port 22           10.1.2.3 to port 22   is  any source, port 22
 *   r1: from 10.0.0.0/8   10.1.2.3 to port 443  is  10.0.0.0/8, ports 256-511
 *
 * The mask comes from the boxes and not from the engine's walk, so it works with every engine. */
#include "compiler/engines/cache/cache.h"

#include "compiler/engines/papers/fields/cache_pair.h"
#include "compiler/engines/papers/fields/plan.h"

#define WORD_BITS 32

static const char *const cache_kind_names[CACHE_KINDS] = { "off", "microflow", "megaflow" };

int cache_choose(enum cache_kind *kind, const char *name, struct diag *diag)
{
	for (*kind = CACHE_OFF; *kind < CACHE_KINDS; (*kind)++)
		if (!name || !strcasecmp(name, cache_kind_names[*kind]))
			return 0;
	return diag_fail(diag, -EINVAL,
			 "unknown cache '%s'" HELP "choose one of: microflow, megaflow, off", name);
}

/* Makes the lookup of @dim yield the interval that it finds, in place of the class. */
static int intervals_write(struct plan *plan, unsigned int dim)
{
	struct column *column = &plan->columns[dim];
	struct field_interval *intervals;

	plan->yields[dim].pitch = sizeof(*intervals);
	TRY(tables_add(plan->build->tables, column->n_intervals * sizeof(*intervals),
		       sizeof(*intervals), &plan->yields[dim].base));
	intervals = tables_at(plan->build->tables, plan->yields[dim].base);
	for (uint32_t i = 0; i < column->n_intervals; i++) {
		intervals[i].lo = column->starts[i];
		intervals[i].hi =
			i + 1 < column->n_intervals ? column->starts[i + 1] - 1 : UINT32_MAX;
		column->class_of[i] = i;
	}
	return 0;
}

static unsigned int unread_bits(struct span span, const struct dim *dim)
{
	const uint32_t edges = span.lo | (span.hi < dim->max ? span.hi + 1 : 0);

	return edges ? __builtin_ctz(edges) : WORD_BITS;
}

static int mask_op_write(struct plan *plan, unsigned int dim)
{
	const struct boxes *boxes = plan->boxes;
	const uint32_t first = boxes->results[0], last = boxes->results[boxes->count - 1] - first;
	struct field_op op = { FIELD_MASK, dim, .mask = { first, last, boxes->dims[dim].word } };
	unsigned int least = WORD_BITS;
	uint8_t *unread;

	TRY(tables_add(plan->build->tables, last + 1, 1, &op.table));
	unread = tables_at(plan->build->tables, op.table);
	for (size_t box = 0; box < boxes->count; box++) {
		least = MIN(least, unread_bits(box_at(boxes, box)[dim], &boxes->dims[dim]));
		unread[boxes->results[box] - first] = least;
	}
	plan_add(plan, op, 1);
	return 0;
}

/* Writes the ops that compute a megaflow's mask and then continue at @keep. They become the build's
 * entry. */
static int masking_write(struct build *build, const struct boxes *boxes, node_ref keep)
{
	struct plan plan;

	TRY(plan_start(&plan, build, boxes));
	for (unsigned int dim = 0; dim < boxes->n_dims; dim++) {
		TRY(intervals_write(&plan, dim));
		TRY(mask_op_write(&plan, dim));
	}
	return plan_finish(&plan, 0, keep);
}

int cache_build(struct build *build, const struct boxes *boxes, enum cache_kind kind,
		unsigned int number)
{
	struct cache_node pair = { .use = CACHE_OF_FLOWS,
				   .masked = kind == CACHE_MEGAFLOW,
				   .mask_list = number % CACHE_MASK_LISTS };

	if (kind == CACHE_OFF || !boxes->count || !boxes->n_dims)
		return 0;
	TRY(cache_keep_write(build->tables, boxes, &pair));
	build->worst_steps += 2;
	if (pair.masked) {
		struct build masking = *build;

		TRY(masking_write(&masking, boxes, pair.keep));
		pair.keep = masking.entry;
		build->worst_steps += masking.worst_steps + 2 * CACHE_MASKS;
	}
	return cache_find_write(build->tables, &pair, build->entry, &build->entry);
}
