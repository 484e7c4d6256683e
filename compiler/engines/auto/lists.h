/* Finds the block lists among a problem's boxes, and lays them out (struct auto_list). */
#pragma once

#include "compiler/engines/auto/selection.h"
#include "compiler/tables/tables.h"
#include "maps/auto.h"

struct lists {
	unsigned int count;
	struct list {
		struct selection boxes; /* of one result, which differ only in .dim */
		unsigned int dim, n_tests;
		struct list_guard guard;
	} list[AUTO_LISTS_MAX];
	size_t bytes; /* at most */
};

/* Takes the boxes of the lists out of @selection. */
int lists_find(struct lists *lists, struct arena *arena, struct selection *selection);

/* Adds @lists to @forest. */
int lists_write(struct auto_forest *forest, struct tables *tables, const struct lists *lists);
