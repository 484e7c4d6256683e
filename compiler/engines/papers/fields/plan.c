#include "compiler/engines/papers/fields/plan.h"

/* Writes the lookup of one column. */
struct lookup_writer {
	struct tables *tables;
	const struct column *column;
	uint32_t base, pitch;
	unsigned int stride, depth;
	uint32_t interval; /* a trie is written in order of value, and has come this far */
};

static uint32_t leaf_link(const struct lookup_writer *writer, uint32_t interval)
{
	return LINK_LEAF | (writer->base + writer->pitch * writer->column->class_of[interval]);
}

/* A node over @count intervals from @first. Spare ways repeat the last. */
static int ranges_write(struct lookup_writer *writer, uint32_t first, uint32_t count,
			unsigned int level, uint32_t *link)
{
	struct range_node node;
	uint32_t share = 1;

	while (share * RANGE_WAYS < count)
		share *= RANGE_WAYS;
	for (uint32_t way = 0, done = 0; way < RANGE_WAYS; way++, done += share) {
		if (way && done >= count) {
			node.start[way] = node.start[way - 1];
			node.link[way] = node.link[way - 1];
			continue;
		}
		node.start[way] = writer->column->starts[first + done];
		node.link[way] = leaf_link(writer, first + done);
		if (MIN(share, count - done) > 1)
			TRY(ranges_write(writer, first + done, MIN(share, count - done), level + 1,
					 &node.link[way]));
	}
	writer->depth = MAX(writer->depth, level);
	return tables_add_copy(writer->tables, &node, sizeof(node), sizeof(node.start), link);
}

static bool interval_ends_by(const struct lookup_writer *writer, uint64_t value)
{
	return writer->interval + 1 < writer->column->n_intervals &&
	       writer->column->starts[writer->interval + 1] <= value;
}

/* A node for the values from @lo, of which each link takes 1 << @shift. */
static int trie_write(struct lookup_writer *writer, uint32_t lo, unsigned int shift,
		      unsigned int level, uint32_t *offset)
{
	const uint32_t ways =
		MIN((writer->column->dim->max - lo) >> shift, low_bits(writer->stride)) + 1;

	TRY(tables_add(writer->tables, ways * sizeof(uint32_t), sizeof(uint32_t), offset));
	writer->depth = MAX(writer->depth, level);
	for (uint32_t way = 0; way < ways; way++) {
		const uint32_t start = lo + (way << shift);
		uint32_t link;

		while (interval_ends_by(writer, start))
			writer->interval++;
		link = leaf_link(writer, writer->interval);
		if (shift && interval_ends_by(writer, start + low_bits(shift)))
			TRY(trie_write(writer, start, shift - writer->stride, level + 1, &link));
		((uint32_t *)tables_at(writer->tables, *offset))[way] = link;
	}
	return 0;
}

static int lookup_write(struct plan *plan, unsigned int dim, unsigned int stride)
{
	const struct column *column = &plan->columns[dim];
	struct lookup_writer writer = { plan->build->tables, column, plan->yields[dim].base,
					plan->yields[dim].pitch, stride };
	struct field_op *op = &plan->ops[dim];

	op->code = FIELD_LOOKUP;
	op->reg = dim;
	op->lookup.word = column->dim->word;
	op->lookup.stride = stride;
	if (stride) {
		op->lookup.shift = (bit_length(column->dim->max | 1) - 1) / stride * stride;
		TRY(trie_write(&writer, 0, op->lookup.shift, 1, &op->table));
	} else {
		TRY(ranges_write(&writer, 0, column->n_intervals, 1, &op->table));
	}
	plan->worst_steps += howmany(writer.depth, LOOKUP_BURST);
	return 0;
}

int plan_start(struct plan *plan, struct build *build, const struct boxes *boxes)
{
	memset(plan, 0, sizeof(*plan));
	plan->build = build;
	plan->boxes = boxes;
	plan->n_ops = boxes->n_dims;
	for (unsigned int dim = 0; dim < boxes->n_dims; dim++)
		plan->yields[dim].pitch = 1;
	return columns_cut(plan->columns, build->scratch, boxes);
}

int plan_link(struct plan *plan, node_ref then)
{
	struct build *build = plan->build;
	uint32_t offset;

	TRY(tables_add(build->tables, plan->n_ops * sizeof(*plan->ops), NODE_ALIGN, &offset));
	for (unsigned int i = plan->n_ops; i--;) {
		const uint32_t place = offset + i * sizeof(*plan->ops);

		plan->ops[i].next = then;
		memcpy(tables_at(build->tables, place), &plan->ops[i], sizeof(*plan->ops));
		then = node_at(NODE_FIELDS, place);
	}
	build->entry = then;
	build->worst_steps = plan->worst_steps;
	return 0;
}

int plan_finish(struct plan *plan, unsigned int stride, node_ref then)
{
	for (unsigned int dim = 0; dim < plan->boxes->n_dims; dim++)
		TRY(lookup_write(plan, dim, stride));
	return plan_link(plan, then);
}

int plan_afford(const struct plan *plan, u128 bytes)
{
	struct budget *budget = plan->build->scratch->budget;

	if (!budget || budget->used_bytes + bytes <= budget->limit_bytes)
		return 0;
	budget->wanted_bytes = MIN(budget->used_bytes + bytes, SIZE_MAX);
	return -ENOMEM;
}
