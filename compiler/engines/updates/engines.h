/* The updates that are too long to stand beside their engines. */
#pragma once

#include "compiler/engines/updates/updater.h"

extern const struct update_ops tabtree_updates, isets_updates;
