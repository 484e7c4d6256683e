/* Builds what takes any boxes, in any number: NODE_WINDOW trees with scans for leaves. */
#pragma once

#include "compiler/engines/auto/selection.h"
#include "compiler/engines/engine.h"
#include "compiler/engines/parts/subtree.h"

int fallback_trees_build(struct build *build, struct selection selection, struct subtree *out);
