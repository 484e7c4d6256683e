#include "compiler/tables/side_index.h"

#include <endian.h>
#include <xxhash.h>

int side_index_fill(struct side_index *index, struct arena *arena, const struct side_entry *entries,
		    size_t count)
{
	const size_t n_slots = (size_t)4 << bit_length(count ? count - 1 : 0);
	uint32_t *slots = arena_resize(arena, index->slots, n_slots * sizeof(*slots));

	if (!slots)
		return -ENOMEM;
	*index = (struct side_index){ memset(slots, 0, n_slots * sizeof(*slots)), n_slots };
	for (size_t place = 0; place < count; place++)
		*side_index_slot(index, entries, &entries[place].key) = place + 1;
	return 0;
}

uint32_t *side_index_slot(const struct side_index *index, const struct side_entry *entries,
			  const union side_key *key)
{
	for (size_t at = XXH3_64bits(key, sizeof(*key));; at++) {
		uint32_t *slot = &index->slots[at & (index->n_slots - 1)];

		if (!*slot || !memcmp(&entries[*slot - 1].key.hash, &key->hash, sizeof(*key)))
			return slot;
	}
}

void lpm_key_cut(struct lpm_key *key, unsigned int length)
{
	key->length = length;
	for (unsigned int place = 0; place < LPM_KEY_WORDS; place++) {
		const unsigned int end = LPM_TABLE_BITS + 32 * (place + 1);

		if (length < end)
			key->word[place] &= htobe32(~(uint32_t)low_bits(end - length));
	}
}
