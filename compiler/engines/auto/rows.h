/* The boxes as the bit vectors see them. There is a row for each key word, and the boxes' ends cut
 * it into intervals. Intervals that the same boxes cover form a class. */
#pragma once

#include "compiler/base/vec.h"
#include "compiler/engines/auto/selection.h"
#include "maps/auto.h"

#define NO_DIM DIMS_MAX

struct row {
	uint8_t word;
	uint8_t dim; /* NO_DIM in a usual row that no box tests */
	uint8_t n_bytes;
	uint8_t n_usual_bytes; /* the bytes to read when the field is known to be present */
	uint32_t n_intervals;
	uint32_t *starts;  /* by interval */
	uint32_t *classes; /* by interval, counted over all the rows */
};

/* A box, by its intervals in each row. */
struct member {
	uint32_t result;
	struct run {
		uint16_t lo, hi;
	} run[AUTO_ROWS_MAX]; /* the intervals that it covers */
};

struct rows {
	unsigned int count;
	struct row row[AUTO_ROWS_MAX];
	size_t n_classes;
	VEC(struct member) members; /* in order, without those that an earlier one contains */
};

/* Takes at most UINT16_MAX / 2 boxes. Returns -EAGAIN if they need too many rows. */
int rows_of_boxes(struct rows *rows, struct arena *arena, struct selection selection);

/* Returns a class's name: the byte offset of its word in a column. It skips the offsets that are
 * names of trie blocks. */
static inline uint32_t class_name(size_t class)
{
	const size_t per_step = BLOCK_NAME_STEP / sizeof(uint64_t) - 1;

	return offsetof(struct bitvec_column, fitting) +
	       (class + class / per_step + 1) * sizeof(uint64_t);
}

static inline uint32_t column_bytes(const struct rows *rows)
{
	return roundup(class_name(rows->n_classes), COLUMN_ALIGN);
}
