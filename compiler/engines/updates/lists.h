/* Updates scan lists (maps/scan.h) and their boxes in place. An empty list may be NODE_NONE. */
#pragma once

#include "compiler/engines/updates/updater.h"

int box_store(struct updater *updater, const struct change *box, uint32_t *offset);
void box_load(const struct updater *updater, uint32_t offset, struct change *box);
/* Frees a box that is in no list any more. */
void box_free(struct updater *updater, uint32_t offset);

static inline struct scan_box *stored_box(const struct updater *updater, uint32_t offset)
{
	return tables_at(updater->tables, offset);
}

static inline size_t box_bytes(uint32_t n_tests)
{
	return sizeof(struct scan_box) + n_tests * sizeof(struct scan_test);
}

static inline uint32_t list_count(const struct updater *updater, node_ref list)
{
	return list ? ((const struct scan *)updater_node(updater, list))->count : 0;
}

static inline uint32_t list_item(const struct updater *updater, node_ref list, uint32_t place)
{
	return ((const struct scan *)updater_node(updater, list))->box[place];
}

/* The offset of a listed box that equals @box, or 0. */
uint32_t list_find(const struct updater *updater, node_ref list, const struct change *box);

/* These two take the offset of a stored box. A list that the build wrote may have several parents.
 * Linking copies such a list first, while unlinking affects all its parents. @list must not point
 * into the tables, which may move. */
int list_link(struct updater *updater, node_ref *list, uint32_t box);
void list_unlink(struct updater *updater, node_ref *list, uint32_t box);

/* For boxes that are in one list only: these store and free them too. */
int list_insert(struct updater *updater, node_ref *list, const struct change *box);
int list_remove(struct updater *updater, node_ref *list, const struct change *box);

/* Makes an empty list with room for @count boxes. */
int list_new(struct updater *updater, uint32_t count, node_ref *list);
/* Frees the list, but not its boxes. */
void list_free(struct updater *updater, node_ref list);
