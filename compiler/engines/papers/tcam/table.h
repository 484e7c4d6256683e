/* Writes TCAM tables (maps/tcam.h), for the tcam engine and the hybrids. */
#pragma once

#include "compiler/engines/engine.h"
#include "compiler/engines/parts/subtree.h"

/* The first knob of every engine that writes them. */
#define TCAM_KNOB_EXPAND                                                                         \
	{                                                                                        \
		"expand", "the most rows for one box; past it, ranges go to comparators", 64, 1, \
			1e9                                                                      \
	}

struct tcam_writer {
	struct build *build;
	const struct boxes *boxes;
	const struct subtree *targets; /* by box: where it leads; NULL for its result */
	bool has_warned;
};

/* Writes a table of the @count boxes at the rising @indexes, or of the first @count for NULL. */
int tcam_write(struct tcam_writer *writer, const uint32_t *indexes, size_t count,
	       struct subtree *table);

/* The rows that such a table would have. */
size_t tcam_count_rows(const struct tcam_writer *writer, const uint32_t *indexes, size_t count);

/* Allocates a list of the indexes of all the boxes. Returns NULL if memory runs out. */
uint32_t *indexes_new(struct build *build, const struct boxes *boxes);

/* Makes the best result of the @parts the build's answer. */
int build_finish(struct build *build, struct subtree *parts, size_t count);
