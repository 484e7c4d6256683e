#include "compiler/engines/auto/row_trie.h"

_Static_assert(offsetof(struct bitvec_column, fitting) * TRIE_UNIT >=
		       USUAL_ROWS * sizeof(struct bitvec_block),
	       "the entries of classes follow the top blocks");

struct trie_writer {
	void *trie; /* NULL to only count */
	uint32_t next_block;
	const struct row *row;
	uint32_t interval; /* the one that the sweep has reached */
};

static uint64_t interval_end(const struct row *row, uint32_t interval)
{
	return interval + 1 < row->n_intervals ? row->starts[interval + 1] : 1ULL << 32;
}

/* Writes the block for the values from @first that differ only in their last @n_bytes. Returns its
 * name. */
static uint32_t block_write(struct trie_writer *writer, uint64_t first, unsigned int n_bytes)
{
	const unsigned int shift = NBBY * (n_bytes - 1);
	const uint32_t name = writer->next_block;
	const struct row *row = writer->row;
	struct bitvec_block block;

	writer->next_block += BLOCK_NAME_STEP;
	for (size_t i = 0; i < ARRAY_SIZE(block.next);) {
		uint64_t start = first + (i << shift);
		size_t plain_end;

		while (interval_end(row, writer->interval) <= start)
			writer->interval++;
		plain_end = (interval_end(row, writer->interval) - first) >> shift;
		if (plain_end == i && n_bytes > 1)
			block.next[i++] = block_write(writer, start, n_bytes - 1);
		for (; i < MIN(plain_end, ARRAY_SIZE(block.next)); i++)
			block.next[i] = class_name(row->classes[writer->interval]);
	}
	if (writer->trie)
		*(struct bitvec_block *)trie_at(writer->trie, name) = block;
	return name;
}

/* Returns the size. */
static size_t blocks_write(void *trie, const struct rows *rows, struct bitvec_row *written)
{
	struct trie_writer writer = { trie, roundup(class_name(rows->n_classes), BLOCK_NAME_STEP) };

	for (unsigned int i = 0; i < MAX(rows->count, USUAL_ROWS); i++) {
		const struct row *row = &rows->row[i];

		writer.row = row;
		writer.interval = 0;
		written[i] = (struct bitvec_row){ block_write(&writer, 0, row->n_bytes),
						  row->word * sizeof(uint32_t), row->n_bytes };
	}
	return (size_t)writer.next_block * TRIE_UNIT;
}

size_t trie_bytes(const struct rows *rows)
{
	struct bitvec_row unused[AUTO_ROWS_MAX];

	return blocks_write(NULL, rows, unused);
}

/* Writes the top block for keys that have the row's field. Their highest byte, the "absent" flag,
 * is 0, so the lookup can skip it. */
static void usual_top_write(void *trie, const struct row *row, uint32_t top,
			    struct bitvec_block *usual)
{
	if (row->n_usual_bytes < row->n_bytes)
		top = ((struct bitvec_block *)trie_at(trie, top))->next[0];
	for (size_t i = 0; i < ARRAY_SIZE(usual->next); i++)
		usual->next[i] = top % BLOCK_NAME_STEP ?
					 top :
					 ((struct bitvec_block *)trie_at(trie, top))->next[i];
}

void trie_fill(void *trie, const struct rows *rows, struct bitvec_row *written)
{
	blocks_write(trie, rows, written);
	for (size_t class = 0; class < rows->n_classes; class ++)
		((struct bitvec_class *)trie_at(trie, class_name(class)))->name = class_name(class);
	for (unsigned int i = 0; i < USUAL_ROWS; i++)
		usual_top_write(trie, &rows->row[i], written[i].top,
				(struct bitvec_block *)trie + i);
}
