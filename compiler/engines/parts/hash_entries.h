/* Finds and removes entries for the kernel's hash map. tables_side_entry() adds them. */
#pragma once

#include "compiler/tables/tables.h"

/* Returns 0, -ENOENT or -ENOMEM. @value lasts until an entry is added or removed. */
int hash_entry_find(struct tables *tables, const union side_key *key, struct side_value **value);

/* The entry must exist. The last entry of the list moves into its place. */
void hash_entry_remove(struct tables *tables, const union side_key *key);
