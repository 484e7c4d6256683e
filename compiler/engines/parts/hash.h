/* Writes tables in the kernel's hash map, and the nodes that probe them (maps/hash.h). */
#pragma once

#include "compiler/tables/boxes.h"
#include "compiler/tables/tables.h"
#include "maps/hash.h"

/* A table whose keys are some bits of each dimension. */
struct hash_table {
	struct tables *tables;
	const struct boxes *boxes;
	uint32_t id;
	uint32_t mask[DIMS_MAX];
};

/* Its masks start at zero. */
struct hash_table hash_table_new(struct tables *tables, const struct boxes *boxes);

/* Finds or adds the entry of @point, which has a value for each dimension. A new one is zeroed.
 * @value lasts until the next entry is added. */
int hash_table_entry(const struct hash_table *table, const uint32_t *point,
		     struct side_value **value);

/* For tables from which keys are later removed. A long key is a chain of links. Each link but the
 * last keeps a reference count in its .found, and is removed when that reaches 0.
 *
 * hash_table_hold() adds @count references, and hash_table_release() drops one. hash_table_key()
 * changes nothing, and returns -ENOENT if a link is missing. @last gets the last key of @point's
 * chain, whose entry the caller manages. */
int hash_table_hold(const struct hash_table *table, const uint32_t *point, uint32_t count,
		    union side_key *last);
int hash_table_key(const struct hash_table *table, const uint32_t *point, union side_key *last);
int hash_table_release(const struct hash_table *table, const uint32_t *point);

/* Fills the zeroed @links of a probe of @table, and returns how many it needs. */
unsigned int hash_table_links(const struct hash_table *table, struct hash_link *links);

/* Writes a probe of @table, with the .hit, .miss, .after and .lowest_later of @ways. */
int hash_probe_write(const struct hash_table *table, const struct hash_probe *ways, node_ref *node);
