#include "compiler/base/digest.h"

#include <xxhash.h>

struct digest_slot {
	uint64_t low, high;
	uint32_t number;
	bool taken;
};

static u128 hash(const void *bytes, size_t size)
{
	XXH128_hash_t halves = XXH3_128bits(bytes, size);

	return (u128)halves.high64 << 64 | halves.low64;
}

u128 digest_add(u128 before, const void *bytes, size_t size)
{
	u128 both[2] = { before, hash(bytes, size) };

	return hash(both, sizeof(both));
}

u128 digest_of_number(uint64_t number)
{
	return hash(&number, sizeof(number));
}

static struct digest_slot *probe(const struct digest_map *map, uint64_t low, uint64_t high)
{
	for (size_t i = low;; i++) {
		struct digest_slot *slot = &map->slots[i & (map->room - 1)];

		if (!slot->taken || (slot->low == low && slot->high == high))
			return slot;
	}
}

static bool grow(struct arena *arena, struct digest_map *map)
{
	struct digest_map grown = { .count = map->count, .room = MAX(map->room * 2, 16) };

	grown.slots = arena_resize(arena, NULL, grown.room * sizeof(*grown.slots));
	if (!grown.slots)
		return false;
	memset(grown.slots, 0, grown.room * sizeof(*grown.slots));
	for (size_t i = 0; i < map->room; i++)
		if (map->slots[i].taken)
			*probe(&grown, map->slots[i].low, map->slots[i].high) = map->slots[i];
	arena_drop(arena, map->slots);
	*map = grown;
	return true;
}

uint32_t *digest_map_at(struct arena *arena, struct digest_map *map, u128 digest)
{
	struct digest_slot *slot;

	if (map->count >= map->room / 4 * 3 && !grow(arena, map))
		return NULL;
	slot = probe(map, digest, digest >> 64);
	if (!slot->taken) {
		*slot = (struct digest_slot){ .low = digest, .high = digest >> 64, .taken = true };
		map->count++;
	}
	return &slot->number;
}

uint32_t digest_map_get(const struct digest_map *map, u128 digest)
{
	return map->count ? probe(map, digest, digest >> 64)->number : 0;
}
