#include "compiler/key/values.h"

bool values_hold(struct values values, u128 value)
{
	size_t first = 0, end = values.count;

	while (first < end) {
		size_t middle = (first + end) / 2;

		if (value < values.at[middle].lo)
			end = middle;
		else if (value > values.at[middle].hi)
			first = middle + 1;
		else
			return true;
	}
	return false;
}

static bool leaves_gap(struct range before, struct range after)
{
	return after.lo > before.hi && after.lo - before.hi > 1;
}

int values_unite(struct arena *arena, const struct range *ranges, size_t count, struct values *out)
{
	struct range *united;
	size_t kept = 1;

	while (kept < count && leaves_gap(ranges[kept - 1], ranges[kept]))
		kept++;
	*out = (struct values){ ranges, count };
	if (kept >= count)
		return 0;
	united = arena_new(arena, struct range, count);
	if (!united)
		return -ENOMEM;
	memcpy(united, ranges, count * sizeof(*united));
	*out = (struct values){ united, range_list_normalise(united, count) };
	return 0;
}

int values_intersect(struct arena *arena, struct values *values, struct values other)
{
	struct range *common = arena_new(arena, struct range, values->count + other.count);
	size_t count = 0;

	if (!common)
		return -ENOMEM;
	for (size_t i = 0, j = 0; i < values->count && j < other.count;) {
		struct range a = values->at[i], b = other.at[j];

		if (a.lo <= b.hi && b.lo <= a.hi)
			common[count++] = (struct range){ MAX(a.lo, b.lo), MIN(a.hi, b.hi) };
		if (a.hi < b.hi)
			i++;
		else
			j++;
	}
	*values = (struct values){ common, count };
	return 0;
}

int values_complement(struct arena *arena, struct values *values, u128 top)
{
	struct range *gaps = arena_new(arena, struct range, values->count + 1);
	size_t count = 0;
	u128 next = 0;

	if (!gaps)
		return -ENOMEM;
	vec_for_each(range, values) {
		if (range->lo > next)
			gaps[count++] = (struct range){ next, range->lo - 1 };
		next = range->hi + 1;
	}
	if (!values->count || values->at[values->count - 1].hi < top)
		gaps[count++] = (struct range){ next, top };
	*values = (struct values){ gaps, count };
	return 0;
}

/* Returns the end of the longest box that starts at @lo and does not pass @hi. */
static u128 piece_end(u128 lo, u128 hi)
{
	unsigned int free_bits = 96;
	u128 unit, end;

	if (lo >> 32 == hi >> 32)
		return hi;
	while ((lo & low_bits(free_bits)) || (lo | low_bits(free_bits)) > hi)
		free_bits -= 32;
	unit = low_bits(free_bits);
	end = MIN(hi, lo | low_bits(free_bits + 32));
	return (end & unit) == unit ? end : (end & ~unit) - 1;
}

bool piece_next(struct piece_walk *walk)
{
	const struct range *range;

	if (walk->index == walk->values.count)
		return false;
	range = &walk->values.at[walk->index];
	walk->piece.lo = walk->midway ? walk->piece.hi + 1 : range->lo;
	walk->piece.hi = piece_end(walk->piece.lo, range->hi);
	walk->midway = walk->piece.hi < range->hi;
	walk->index += !walk->midway;
	return true;
}

size_t values_count_pieces(struct values values)
{
	size_t count = 0;

	for (struct piece_walk walk = { values }; piece_next(&walk);)
		count++;
	return count;
}

uint32_t key_word_max(enum family family, uint32_t word)
{
	switch (word) {
	case KEY_L4PROTO:
		return family == FAMILY_IPV4 ? UINT8_MAX : ABSENT_BYTE;
	case KEY_SPORT:
	case KEY_DPORT:
		return ABSENT_PORT;
	case KEY_L4_DETAIL:
		return ABSENT_BYTE;
	case KEY_DSCP:
		return 63;
	case KEY_TTL:
	case KEY_NEXTHDR:
		return UINT8_MAX;
	case KEY_IIF:
	case KEY_ETHERTYPE:
		return UINT16_MAX;
	default:
		return UINT32_MAX;
	}
}
