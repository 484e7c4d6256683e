#include "compiler/engines/papers/fields/chunks.h"

#include "compiler/engines/papers/fields/product.h"

#define CHUNK_BITS 16
#define CHUNK_MAX 0xffffu
#define LOW_CHUNK_REGISTER FIELDS_MAX

_Static_assert(LOW_CHUNK_REGISTER < FIELD_REGISTERS, "no dimension uses it");

enum half {
	HIGH,
	LOW,
	HALVES
};

/* Makes @op index a table by the bits from @shift up, as a trie of one level. */
static int index_write(struct plan *plan, const struct column *column, unsigned int shift,
		       struct field_op *op)
{
	const uint32_t size = column->dim->max + 1;
	uint32_t *links;

	op->code = FIELD_LOOKUP;
	op->lookup.word = column->dim->word;
	op->lookup.shift = shift;
	op->lookup.stride = bit_length(column->dim->max | 1);
	TRY(tables_add(plan->build->tables, size * sizeof(*links), sizeof(*links), &op->table));
	links = tables_at(plan->build->tables, op->table);
	for (uint32_t interval = column->n_intervals, end = size; interval--;) {
		const uint32_t link = LINK_LEAF | column->class_of[interval];
		const uint32_t start = column->starts[interval];

		while (end > start)
			links[--end] = link;
	}
	plan->worst_steps++;
	return 0;
}

static void piece_add(struct boxes *pieces, uint32_t lo, uint32_t hi)
{
	struct span *piece = box_at(pieces, pieces->count++);

	piece[HIGH] = (struct span){ lo >> CHUNK_BITS, hi >> CHUNK_BITS };
	piece[LOW] = (struct span){ lo & CHUNK_MAX, hi & CHUNK_MAX };
}

/* Splits @span into pieces that are each one range in both chunks. A prefix already is. Any other
 * range is once its unaligned ends are split off. */
static void span_split(struct boxes *pieces, struct span span)
{
	if (span.lo & CHUNK_MAX && (span.lo | CHUNK_MAX) < span.hi) {
		piece_add(pieces, span.lo, span.lo | CHUNK_MAX);
		span.lo = (span.lo | CHUNK_MAX) + 1;
	}
	if (~span.hi & CHUNK_MAX && (span.hi & ~CHUNK_MAX) > span.lo) {
		piece_add(pieces, span.hi & ~CHUNK_MAX, span.hi);
		span.hi = (span.hi & ~CHUNK_MAX) - 1;
	}
	piece_add(pieces, span.lo, span.hi);
}

/* The first value of each class, or NULL. */
static uint32_t *samples_of(const struct column *column, struct arena *arena)
{
	uint32_t *samples = arena_new(arena, uint32_t, column->n_classes);

	for (uint32_t interval = column->n_intervals; samples && interval--;)
		samples[column->class_of[interval]] = column->starts[interval];
	return samples;
}

/* Values whose chunks have the same classes match the same boxes, so one sample stands for them
 * all. */
static int join_write(struct plan *plan, unsigned int dim, const struct column halves[HALVES],
		      struct arena *arena)
{
	const struct column *whole = &plan->columns[dim];
	const uint32_t *high = samples_of(&halves[HIGH], arena);
	const uint32_t *low = samples_of(&halves[LOW], arena);
	const size_t height = halves[HIGH].n_classes, width = halves[LOW].n_classes;
	struct field_op op = { FIELD_JOIN, dim, .pair = { width, LOW_CHUNK_REGISTER } };
	struct filling filling;

	if (!high || !low)
		return -ENOMEM;
	TRY(table_start(&filling, plan, (u128)height * width, whole->n_classes - 1, 0, &op));
	for (size_t row = 0; row < height; row++) {
		uint32_t interval = column_interval_of(whole, high[row] << CHUNK_BITS);

		/* Classes are numbered as they first appear, so their samples rise. */
		for (size_t i = 0; i < width; i++) {
			while (interval + 1 < whole->n_intervals &&
			       whole->starts[interval + 1] <= (high[row] << CHUNK_BITS | low[i]))
				interval++;
			table_put(&filling, whole->class_of[interval]);
		}
	}
	plan_add(plan, op, 1);
	return 0;
}

static int halves_write(struct plan *plan, unsigned int dim)
{
	const struct boxes *boxes = plan->boxes;
	const struct dim *whole = &boxes->dims[dim];
	AUTO_ARENA struct arena arena = { .budget = plan->build->scratch->budget };
	struct boxes pieces = {
		.n_dims = HALVES,
		.dims = { { whole->word, whole->max >> CHUNK_BITS }, { whole->word, CHUNK_MAX } },
		.spans = arena_new(&arena, struct span, 3 * boxes->count * HALVES),
	};
	struct field_op low = { .reg = LOW_CHUNK_REGISTER };
	struct column halves[HALVES];

	if (!pieces.spans)
		return -ENOMEM;
	for (size_t box = 0; box < boxes->count; box++)
		span_split(&pieces, box_at(boxes, box)[dim]);
	TRY(columns_cut(halves, &arena, &pieces));
	TRY(index_write(plan, &halves[HIGH], CHUNK_BITS, &plan->ops[dim]));
	TRY(index_write(plan, &halves[LOW], 0, &low));
	plan_add(plan, low, 0);
	return join_write(plan, dim, halves, &arena);
}

int chunks_write(struct plan *plan, unsigned int dim)
{
	plan->ops[dim].reg = dim;
	/* A port is one chunk, with one more entry for its absence. */
	if (plan->boxes->dims[dim].max <= CHUNK_MAX + 1)
		return index_write(plan, &plan->columns[dim], 0, &plan->ops[dim]);
	return halves_write(plan, dim);
}
