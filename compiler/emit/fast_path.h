/* Enables the fast path (bpf/fast.h) for each family whose tables it can walk. */
#pragma once

#include "compiler/tables/tables.h"
#include "maps/root.h"

void fast_paths_fill(struct program *program, const struct tables *tables);
