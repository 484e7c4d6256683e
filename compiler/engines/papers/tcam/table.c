#include "compiler/engines/papers/tcam/table.h"

#include "compiler/engines/parts/fork.h"
#include "compiler/engines/parts/prefixes.h"
#include "maps/tcam.h"

_Static_assert(DIMS_MAX <= TCAM_COLUMNS_MAX, "a row can test every dimension");

/* A box's rows are every choice of one cell in each column. */
struct expansion {
	struct tcam_cell cells[DIMS_MAX][SPAN_PREFIXES_MAX];
	unsigned int n_cells[DIMS_MAX];
	uint32_t comparators;
	double n_rows, n_wanted; /* with comparators and without */
};

static void column_expand(struct expansion *expansion, const struct boxes *boxes, size_t index,
			  unsigned int dim)
{
	const unsigned int bits = dim_bits(&boxes->dims[dim]);
	struct prefix prefixes[SPAN_PREFIXES_MAX];
	const unsigned int count =
		box_prefixes(boxes, index, (struct box_field){ dim, 1, bits }, prefixes);

	for (unsigned int i = 0; i < count; i++)
		expansion->cells[dim][i] =
			(struct tcam_cell){ prefixes[i].value,
					    .mask = ~low_bits(bits - prefixes[i].length) };
	expansion->n_cells[dim] = count;
}

static double count_rows(const struct expansion *expansion, unsigned int n_dims)
{
	double product = 1;

	for (unsigned int dim = 0; dim < n_dims; dim++)
		product *= expansion->n_cells[dim];
	return product;
}

static void box_expand(struct expansion *expansion, const struct tcam_writer *writer, size_t index)
{
	const struct boxes *boxes = writer->boxes;

	for (unsigned int dim = 0; dim < boxes->n_dims; dim++)
		column_expand(expansion, boxes, index, dim);
	expansion->comparators = 0;
	expansion->n_rows = expansion->n_wanted = count_rows(expansion, boxes->n_dims);
	while (expansion->n_rows > writer->build->knobs[0]) {
		unsigned int costliest = 0;
		struct span span;

		for (unsigned int dim = 1; dim < boxes->n_dims; dim++)
			if (expansion->n_cells[dim] > expansion->n_cells[costliest])
				costliest = dim;
		span = box_at(boxes, index)[costliest];
		expansion->cells[costliest][0] =
			(struct tcam_cell){ span.lo, .extent = span.hi - span.lo };
		expansion->n_cells[costliest] = 1;
		expansion->comparators |= 1u << costliest;
		expansion->n_rows = count_rows(expansion, boxes->n_dims);
	}
}

static void warn_of_comparators(struct tcam_writer *writer, size_t index, double n_wanted)
{
	const struct boxes *boxes = writer->boxes;

	if (writer->has_warned || !boxes->places)
		return;
	writer->has_warned = true;
	diag_warn(
		writer->build->diag, &boxes->places[boxes->results[index]],
		"these ranges would take %.15g TCAM rows, so this rule and any like it use range comparators" HELP
		"to expand them all the same, raise the engine's option expand=%.0f",
		n_wanted, writer->build->knobs[0]);
}

/* Returns the offset after the rows. */
static uint32_t rows_write(const struct tcam_writer *writer, const struct expansion *expansion,
			   node_ref then, uint32_t offset)
{
	const unsigned int n_dims = writer->boxes->n_dims;

	for (uint32_t number = 0; number < (uint32_t)expansion->n_rows; number++) {
		struct tcam_row *row = tables_at(writer->build->tables, offset);
		uint32_t choices = number;

		row->then = then;
		row->comparators = expansion->comparators;
		for (unsigned int dim = 0; dim < n_dims; dim++) {
			row->cell[dim] = expansion->cells[dim][choices % expansion->n_cells[dim]];
			choices /= expansion->n_cells[dim];
		}
		offset += TCAM_ROW_BYTES(n_dims);
	}
	return offset;
}

static struct subtree target_of(const struct tcam_writer *writer, size_t index)
{
	if (writer->targets)
		return writer->targets[index];
	return (struct subtree){ .node = node_with_result(writer->boxes->results[index]),
				 .lowest = writer->boxes->results[index] };
}

static int table_start(const struct tcam_writer *writer, size_t n_rows, uint32_t *offset)
{
	const struct boxes *boxes = writer->boxes;
	struct tcam *tcam;

	TRY(tables_add(writer->build->tables,
		       sizeof(*tcam) + n_rows * TCAM_ROW_BYTES(boxes->n_dims), NODE_ALIGN, offset));
	tcam = tables_at(writer->build->tables, *offset);
	tcam->n_rows = n_rows;
	tcam->n_columns = boxes->n_dims;
	for (unsigned int dim = 0; dim < boxes->n_dims; dim++)
		tcam->word[dim] = boxes->dims[dim].word;
	return 0;
}

size_t tcam_count_rows(const struct tcam_writer *writer, const uint32_t *indexes, size_t count)
{
	struct expansion expansion;
	size_t n_rows = 0;

	for (size_t i = 0; i < count; i++) {
		box_expand(&expansion, writer, indexes ? indexes[i] : i);
		n_rows += (size_t)expansion.n_rows;
	}
	return n_rows;
}

int tcam_write(struct tcam_writer *writer, const uint32_t *indexes, size_t count,
	       struct subtree *table)
{
	const size_t n_rows = tcam_count_rows(writer, indexes, count);
	struct expansion expansion;
	uint32_t offset;

	*table = SUBTREE_EMPTY;
	if (!count)
		return 0;
	TRY(table_start(writer, n_rows, &offset));
	table->node = node_at(NODE_TCAM, offset);
	offset += sizeof(struct tcam);
	for (size_t i = 0; i < count; i++) {
		const size_t index = indexes ? indexes[i] : i;
		const struct subtree target = target_of(writer, index);

		box_expand(&expansion, writer, index);
		if (expansion.comparators)
			warn_of_comparators(writer, index, expansion.n_wanted);
		offset = rows_write(writer, &expansion, target.node, offset);
		table->lowest = MIN(table->lowest, target.lowest);
		table->pending = MAX(table->pending, target.pending);
		table->worst_steps = MAX(table->worst_steps, target.worst_steps);
	}
	table->worst_steps += howmany(n_rows, TCAM_BURST);
	return 0;
}

uint32_t *indexes_new(struct build *build, const struct boxes *boxes)
{
	uint32_t *indexes = arena_new(build->scratch, uint32_t, boxes->count + 1);

	for (size_t i = 0; indexes && i < boxes->count; i++)
		indexes[i] = i;
	return indexes;
}

int build_finish(struct build *build, struct subtree *parts, size_t count)
{
	struct subtree root;

	TRY(fork_write(build->tables, parts, count, &root));
	build->entry = root.node;
	build->worst_steps = root.worst_steps;
	return 0;
}
