/* Early exits: after a tree, the results that nothing later in the forest can better. */
#pragma once

#include "compiler/engines/auto/selection.h"
#include "compiler/tables/tables.h"
#include "maps/auto.h"

/* The most that the exits of a forest take. */
size_t exits_bytes(size_t n_results);

/* @all has the forest's boxes, and @later those that each of its trees leaves. */
int exits_write(struct auto_forest *forest, struct tables *tables, struct selection all,
		const struct selection *later);
