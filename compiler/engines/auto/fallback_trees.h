/* The auto engine's fallback when the boxes do not fit one forest. It builds NODE_WINDOW trees with
 * scans for leaves, which can hold any number of boxes of any shape. */
#pragma once

#include "compiler/engines/auto/selection.h"
#include "compiler/engines/engine.h"
#include "compiler/engines/parts/subtree.h"

int fallback_trees_build(struct build *build, struct selection selection, struct subtree *out);
