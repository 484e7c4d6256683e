#include "compiler/engines/auto/erase.h"

#include "compiler/engines/auto/records.h"

#define SIFT_BITS (1u << 16)

struct erase_set {
	const uint32_t *results;
	size_t count;
	uint8_t sift[SIFT_BITS / NBBY]; /* a filter on the results' low bits */
};

static bool is_doomed(const struct erase_set *erase_set, uint32_t result)
{
	for (size_t i = 0; isset(erase_set->sift, result % SIFT_BITS) && i < erase_set->count; i++)
		if (erase_set->results[i] == result)
			return true;
	return false;
}

/* Checks bounds, since the forest may have come from an untrusted file. */
static bool extent_is_sound(struct auto_extent extent, size_t least_item_size)
{
	return extent.item_size >= least_item_size && extent.offset >= TABLES_START &&
	       !((extent.offset | extent.item_size) % sizeof(uint64_t)) &&
	       extent.offset + (uint64_t)extent.count * extent.item_size <= ROOT_BYTES;
}

static void record_erase(void *item, size_t size, const struct erase_set *erase_set)
{
	const struct record_ranges *record = item;

	if (is_doomed(erase_set, (record->minus_lo & LANE_RESULT_BITS) >> RECORD_RESULT_SHIFT))
		record_write_dead(memset(item, 0, size));
}

static void column_erase(void *item, size_t size, const struct erase_set *erase_set)
{
	struct bitvec_column *column = item;
	uint64_t bits = 0;

	for (uint64_t bit = 2; bit; bit <<= 1)
		if (is_doomed(erase_set, column->result[bitvec_result_index(bit)]))
			bits |= bit;
	for (size_t i = 0; bits && i < (size - sizeof(*column)) / sizeof(bits); i++)
		column->fitting[i] &= ~bits;
}

static void extent_erase(uint8_t *bytes, struct auto_extent extent, size_t least_item_size,
			 void (*erase)(void *, size_t, const struct erase_set *),
			 const struct erase_set *erase_set)
{
	if (extent_is_sound(extent, least_item_size))
		for (size_t i = 0; i < extent.count; i++)
			erase(bytes + extent.offset + i * extent.item_size, extent.item_size,
			      erase_set);
}

void forest_erase(uint8_t *bytes, const struct auto_forest *forest, const uint32_t *results,
		  size_t count)
{
	struct erase_set erase_set = { results, count };

	if (!count)
		return;
	for (size_t i = 0; i < count; i++)
		setbit(erase_set.sift, results[i] % SIFT_BITS);
	for (size_t tree = 0; tree < AUTO_TREES_MAX; tree++)
		extent_erase(bytes, forest->records[tree], sizeof(struct record_ranges),
			     record_erase, &erase_set);
	extent_erase(bytes, forest->columns, sizeof(struct bitvec_column), column_erase,
		     &erase_set);
}
