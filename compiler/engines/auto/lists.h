/* Finds large range lists, such as block lists, among the boxes, and writes each as a struct
 * auto_list. */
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
	size_t bytes; /* an upper bound on their size */
};

/* Finds the lists, and removes their boxes from @selection. */
int lists_find(struct lists *lists, struct arena *arena, struct selection *selection);

/* Adds @lists to @forest. */
int lists_write(struct auto_forest *forest, struct tables *tables, const struct lists *lists);
