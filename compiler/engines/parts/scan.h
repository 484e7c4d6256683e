/* Writes scan nodes (maps/scan.h): a whole list, or the leaves of a tree. */
#pragma once

#include "compiler/engines/engine.h"
#include "compiler/engines/parts/subtree.h"
#include "maps/scan.h"

/* It writes each box once, however many lists name it. */
struct scan_writer {
	struct tables *tables;
	const struct boxes *boxes;
	uint32_t *offsets; /* by box; 0 until it is written */
};

int scan_writer_init(struct scan_writer *writer, struct build *build, const struct boxes *boxes);

/* Fills @tests for @box, in the dimensions of @shape, and returns how many. */
uint32_t scan_tests_of(const struct boxes *shape, const struct span *box, struct scan_test *tests);

/* Writes a scan of the @count boxes at the rising @indexes, or of the first @count for NULL. */
int scan_write(struct scan_writer *writer, const uint32_t *indexes, size_t count,
	       struct subtree *scan);
