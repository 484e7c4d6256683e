/* Writes the pairs of cache nodes of maps/cache.h. The node that stores a result is written
 * first. */
#pragma once

#include "compiler/engines/engine.h"
#include "maps/cache.h"

/* @pair comes with its use and its masks set. Afterwards its .keep is the node just written. */
int cache_keep_write(struct tables *tables, const struct boxes *boxes, struct cache_node *pair);
int cache_find_write(struct tables *tables, struct cache_node *pair, node_ref miss, node_ref *find);
