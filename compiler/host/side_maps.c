#include "compiler/host/side_maps.h"

static const struct side_value *find_exact(side_map map, const union side_key *key)
{
	const struct host_side *side = (const struct host_side *)map;
	const uint32_t number = *side_index_slot(&side->index, side->entries, key);

	return number ? &side->entries[number - 1].value : NULL;
}

static const struct side_value *find_longest(side_map map, const union side_key *key)
{
	const struct host_side *side = (const struct host_side *)map;
	const struct side_value *value = NULL;
	union side_key prefix = *key;

	for (unsigned int length = LPM_KEY_BITS; !value && length >= LPM_TABLE_BITS; length--) {
		if (!side->has_length[length])
			continue;
		lpm_key_cut(&prefix.lpm, length);
		value = find_exact(map, &prefix);
	}
	return value;
}

int host_side_init(struct host_side *side, struct arena *arena, enum side_kind kind,
		   const struct side_entry *entries, size_t count)
{
	side->map.find = kind == SIDE_LPM ? find_longest : find_exact;
	side->entries = entries;
	for (size_t i = 0; kind == SIDE_LPM && i < count; i++)
		side->has_length[entries[i].key.lpm.length] = true;
	return side_index_fill(&side->index, arena, entries, count);
}
