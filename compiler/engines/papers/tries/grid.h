/* A trie on the first field whose prefixes lead to tries on the second, joined by switch pointers.
 */
#pragma once

#include "compiler/engines/papers/tries/trie.h"
#include "compiler/engines/parts/scan.h"

/* With @lists, a node holds a scan of its boxes. Without, it holds the best result. */
int grid_build(const struct tries *tries, struct scan_writer *lists);
