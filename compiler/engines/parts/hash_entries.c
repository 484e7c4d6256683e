#include "compiler/engines/parts/hash_entries.h"

int hash_entry_find(struct tables *tables, const union side_key *key, struct side_value **value)
{
	struct side_entries *side = &tables->side[SIDE_HASH];
	uint32_t number;

	if (!side->index.n_slots)
		TRY(side_index_fill(&side->index, &tables->arena, side->list.at, side->list.count));
	number = *side_index_slot(&side->index, side->list.at, key);
	if (!number)
		return -ENOENT;
	*value = &side->list.at[number - 1].value;
	return 0;
}

/* Empties @slot, and reinserts the rest of its cluster, since linear probing would stop at the
 * gap. */
static void slot_empty(struct side_entries *side, uint32_t *slot)
{
	const struct side_index *index = &side->index;

	*slot = 0;
	for (size_t at = slot - index->slots + 1;; at++) {
		uint32_t *next = &index->slots[at & (index->n_slots - 1)];
		const uint32_t number = *next;

		if (!number)
			return;
		*next = 0;
		*side_index_slot(index, side->list.at, &side->list.at[number - 1].key) = number;
	}
}

void hash_entry_remove(struct tables *tables, const union side_key *key)
{
	struct side_entries *side = &tables->side[SIDE_HASH];
	const struct side_entry *last = &side->list.at[side->list.count - 1];
	uint32_t *slot = side_index_slot(&side->index, side->list.at, key);
	const uint32_t number = *slot;

	*side_index_slot(&side->index, side->list.at, &last->key) = number;
	side->list.at[number - 1] = *last;
	side->list.count--;
	slot_empty(side, slot);
}
