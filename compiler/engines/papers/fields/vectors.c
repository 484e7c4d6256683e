#include "compiler/engines/papers/fields/vectors.h"

static void summarise(uint64_t *summary, const uint64_t *vector, size_t n_words,
		      unsigned int group_shift)
{
	const unsigned int size = 1u << group_shift;
	const uint64_t members = low_bits(size);

	for (size_t word = 0; word < n_words; word++) {
		size_t group = word * VECTOR_WORD_BITS >> group_shift;

		for (uint64_t rest = vector[word]; rest; rest = rest >> 1 >> (size - 1), group++)
			if (rest & members)
				summary[group / VECTOR_WORD_BITS] |= 1ULL
								     << group % VECTOR_WORD_BITS;
	}
}

static int vectors_write(struct plan *plan, size_t summary_words, unsigned int group_shift)
{
	const size_t n_words = vector_words_of(plan->boxes), pitch = summary_words + n_words;
	struct tables *tables = plan->build->tables;
	size_t n_vectors = 0;
	uint32_t offset;

	for (unsigned int dim = 0; dim < plan->boxes->n_dims; dim++)
		n_vectors += plan->columns[dim].n_classes;
	TRY(plan_afford(plan, (u128)n_vectors * pitch * sizeof(uint64_t)));
	TRY(tables_add(tables, n_vectors * pitch * sizeof(uint64_t), sizeof(uint64_t), &offset));
	for (unsigned int dim = 0; dim < plan->boxes->n_dims; dim++) {
		const struct column *column = &plan->columns[dim];
		uint64_t *first = tables_at(tables, offset);

		TRY(column_fill_vectors(column, plan->build->scratch, first + summary_words,
					n_words, pitch));
		for (size_t i = 0; summary_words && i < column->n_classes; i++)
			summarise(first + i * pitch, first + i * pitch + summary_words, n_words,
				  group_shift);
		plan->yields[dim].base = offset;
		plan->yields[dim].pitch = pitch * sizeof(uint64_t);
		offset += column->n_classes * plan->yields[dim].pitch;
	}
	return 0;
}

int vectors_build(struct build *build, const struct boxes *boxes, struct vector_style style)
{
	struct field_op op = { style.code, .vectors = { .boxes = boxes->count,
							.count = boxes->n_dims,
							.group_shift = style.group_shift,
							.rearranged = style.rearranged } };
	size_t summary_words = 0, steps = vector_words_of(boxes);
	struct plan plan;

	if (answer_is_constant(build, boxes))
		return 0;
	if (style.code == FIELD_AGGREGATE) {
		const size_t groups = howmany(boxes->count, 1u << style.group_shift);

		op.vectors.summary_words = summary_words = howmany(groups, VECTOR_WORD_BITS);
		steps = summary_words + (style.rearranged ? boxes->count : groups) + 1;
	} else if (style.code == FIELD_NEAREST) {
		for (unsigned int dim = 0; dim < boxes->n_dims; dim++)
			op.vectors.joined |= (uint32_t)field_goes_on(boxes, dim) << dim;
	} else {
		steps = howmany(steps, VECTOR_BURST);
	}
	TRY(plan_start(&plan, build, boxes));
	TRY(vectors_write(&plan, summary_words, style.group_shift));
	TRY(tables_add_copy(build->tables, boxes->results, boxes->count * sizeof(*boxes->results),
			    sizeof(*boxes->results), &op.table));
	plan_add(&plan, op, steps);
	return plan_finish(&plan, style.stride, NODE_NONE);
}
