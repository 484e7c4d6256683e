#include "compiler/engines/auto/cost.h"

#include <math.h>

enum {
	TREE_COST = 17,
	LEVEL_COST = 13,
	CHECK_COST = 13,
	CHECK_PAIR_COST = 5,

	USUAL_BYTE_COST = 7,
	ROW_COST = 6,
	BYTE_COST = 9,
	PARTITION_COST = 22,
	PARTITION_ROW_COST = 4,
	BITVEC_CHAIN = 3, /* dependent reads, each of which may miss the cache */

	MISS_COST = 500,
	HALF_MISSING_BYTES = 1500 << 10, /* half the reads of a table this large miss the cache */
	CROWDING_BYTES = 10 << 10, /* this many bytes slow the other tables by one instruction */
};

static double memory_cost(double bytes, double chain)
{
	double size = bytes / HALF_MISSING_BYTES;

	return bytes / CROWDING_BYTES + chain * MISS_COST * size * size / (size * size + 1);
}

static double check_cost(const struct record_format *format)
{
	size_t pairs = record_bytes(format) / sizeof(struct record_ranges);

	return CHECK_COST + CHECK_PAIR_COST * (double)pairs;
}

double tree_cost(const struct record_format *format, const struct tree *tree)
{
	unsigned int depth = tree->is_table ? 0 : MAX(tree->nodes.at[tree->root].height, 1);

	/* Slots are far fewer than records, so they are more often in the cache. */
	return TREE_COST + LEVEL_COST * depth + tree->longest_leaf * check_cost(format) +
	       memory_cost((double)record_tree_bytes(format, tree), 1 + 0.6 * depth);
}

double bitvec_cost(const struct bitvec *bitvec)
{
	unsigned int cost =
		bitvec->n_partitions * (PARTITION_COST + PARTITION_ROW_COST * bitvec->rows.count);

	for (unsigned int i = 0; i < bitvec->rows.count; i++) {
		const struct row *row = &bitvec->rows.row[i];

		cost += i < USUAL_ROWS ? USUAL_BYTE_COST * row->n_usual_bytes :
					 ROW_COST + BYTE_COST * row->n_bytes;
	}
	/* Traffic leaves much of a trie's blocks untouched. */
	return cost +
	       memory_cost((double)bitvec->bytes - 0.6 * (double)bitvec->trie_bytes, BITVEC_CHAIN);
}

double rest_cost(const struct record_format *format, size_t count)
{
	double bytes = 2 * (double)(count * record_bytes(format));

	if (!count)
		return 0;
	return check_cost(format) * (4 + 5 * log2(1 + (double)count / 400)) +
	       memory_cost(bytes, 4) + bytes / CROWDING_BYTES;
}
