/* Boxes as the sieve sees them. Their ends cut each row into intervals, and intervals that the
 * same boxes cover make a class. */
#pragma once

#include "compiler/base/vec.h"
#include "compiler/engines/auto/selection.h"
#include "maps/auto.h"

#define NO_DIM DIMS_MAX

struct row {
	uint8_t word;
	uint8_t dim; /* NO_DIM in a usual row that no box tests */
	uint8_t n_bytes;
	uint8_t n_usual_bytes; /* those that are left when the field is present */
	uint32_t n_intervals;
	uint32_t *starts;  /* by interval */
	uint32_t *classes; /* by interval, counted over all the rows */
};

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
	VEC(struct member) members; /* in order, less those that an earlier one hides */
};

/* Takes at most UINT16_MAX / 2 boxes. Returns -EAGAIN if they need too many rows. */
int rows_of_boxes(struct rows *rows, struct arena *arena, struct selection selection);

/* Where in a column the word of a class is, in bytes. It skips the names of blocks. */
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
