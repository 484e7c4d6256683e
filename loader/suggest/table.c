#include "loader/suggest/table.h"

#include <netinet/tcp.h>

/* A listed value must be in one of this many packets. */
#define RARE_ONE_IN 1000

int reservoir_add(struct reservoir *reservoir, struct arena *arena, const void *frame,
		  size_t captured, size_t length, uint64_t weight, uint64_t time_ns)
{
	const size_t count = reservoir->frames.count;
	const uint64_t place = (uint64_t)(erand48(reservoir->random) * (double)++reservoir->seen);
	struct kept_frame kept = { .length = MAX(length, captured), .weight = (float)weight };

	reservoir->first_ns = count ? MIN(reservoir->first_ns, time_ns) : time_ns;
	reservoir->last_ns = MAX(reservoir->last_ns, time_ns);
	reservoir->weight += (double)weight;
	if (count < RESERVOIR_MAX) {
		TRY(vec_push(arena, &reservoir->frames, kept));
		reservoir->frames.at[count] = reservoir->frames.at[place];
	}
	if (place < RESERVOIR_MAX) {
		kept.captured = MIN(captured, sizeof(kept.bytes));
		memcpy(kept.bytes, frame, kept.captured);
		reservoir->frames.at[place] = kept;
	}
	return 0;
}

double reservoir_rate(const struct reservoir *reservoir)
{
	const uint64_t elapsed_ns = reservoir->last_ns - reservoir->first_ns;

	return elapsed_ns ? reservoir->weight * 1e9 / (double)elapsed_ns : 0;
}

struct entry {
	uint64_t value;
	uint32_t row;
};

/* A radix sort, which skips the bytes that no value uses. Returns whichever array has the result.
 */
static struct entry *entries_sort(struct entry *entries, struct entry *spare, size_t count,
				  unsigned int bits)
{
	for (unsigned int shift = 0; shift < bits; shift += 8) {
		struct entry *const sorted = spare;
		size_t starts[257] = { 0 };

		for (size_t i = 0; i < count; i++)
			starts[(entries[i].value >> shift & 0xff) + 1]++;
		for (size_t digit = 1; digit < 256; digit++)
			starts[digit] += starts[digit - 1];
		for (size_t i = 0; i < count; i++)
			sorted[starts[entries[i].value >> shift & 0xff]++] = entries[i];
		spare = entries;
		entries = sorted;
	}
	return entries;
}

static int encode(struct feature_table *table, struct arena *arena, enum feature feature,
		  const struct entry *sorted, size_t count)
{
	struct dictionary *dictionary = &table->dictionaries[feature];
	const bool keeps_all =
		features[feature].shape != SHAPE_VALUES || features[feature].bits <= 8;

	dictionary->values = arena_new(arena, uint64_t, count + 1);
	if (!dictionary->values)
		return -ENOMEM;
	dictionary->values[dictionary->count++] = FEATURE_ABSENT;
	for (size_t start = 0, end = 0; start < count; start = end) {
		size_t in_traffic = 0;

		for (; end < count && sorted[end].value == sorted[start].value; end++)
			in_traffic += sorted[end].row < table->n_traffic;
		if (!keeps_all && in_traffic <= table->n_traffic / RARE_ONE_IN + 2)
			continue;
		for (size_t i = start; i < end; i++)
			table->rows[sorted[i].row].codes[feature] = dictionary->count;
		dictionary->values[dictionary->count++] = sorted[start].value;
	}
	return 0;
}

/* Returns the features that the capture cut off in more than a few frames. They would seem to be
 * absent, and so to tell this input from the other. */
static u128 rows_read(struct row *rows, uint64_t (*values)[FEATURES], size_t count,
		      const struct reservoir *reservoir, bool is_baseline)
{
	size_t n_cut[FEATURES] = { 0 };
	u128 unusable = 0;
	double total = 0;

	for (size_t i = 0; i < count; i++)
		total += reservoir->frames.at[i].weight;
	for (size_t i = 0; i < count; i++) {
		const struct kept_frame *frame = &reservoir->frames.at[i];
		u128 cut = features_read(frame->bytes, frame->captured, frame->length, values[i]);

		*(is_baseline ? &rows[i].tally.baseline : &rows[i].tally.traffic) =
			(float)(frame->weight / total);
		rows[i].is_opening = (values[i][FEATURE_TCP_FLAGS] & 0x3f) == TH_SYN;
		for (int feature = FEATURE_PAYLOAD; cut && feature < FEATURES; feature++)
			if (cut & FEATURE_BIT(feature) && ++n_cut[feature] > count / 500)
				unusable |= FEATURE_BIT(feature);
	}
	return unusable;
}

int feature_table_build(struct feature_table *table, struct arena *arena,
			const struct reservoir *traffic, const struct reservoir *baseline)
{
	const size_t n_traffic = MIN(traffic->frames.count, TABLE_ROWS_MAX);
	const size_t n_baseline = MIN(baseline->frames.count, TABLE_ROWS_MAX);
	const size_t n_rows = n_traffic + n_baseline;
	AUTO_ARENA struct arena scratch = { 0 };
	uint64_t(*values)[FEATURES] = arena_alloc(&scratch, n_rows + 1, sizeof(*values));
	struct entry *entries = arena_new(&scratch, struct entry, 2 * n_rows + 1);
	u128 unusable;

	*table = (struct feature_table){ arena_new(arena, struct row, n_rows + 1), n_rows,
					 n_traffic, n_baseline };
	if (!values || !entries || !table->rows)
		return -ENOMEM;
	unusable =
		rows_read(table->rows, values, n_traffic, traffic, false) |
		rows_read(table->rows + n_traffic, values + n_traffic, n_baseline, baseline, true);
	table->payload_was_cut = unusable != 0;
	for (int feature = 0; feature < FEATURES; feature++) {
		size_t count = 0;

		for (size_t i = 0; i < n_rows && !(unusable & FEATURE_BIT(feature)); i++)
			if (values[i][feature] != FEATURE_ABSENT)
				entries[count++] = (struct entry){ values[i][feature], i };
		TRY(encode(table, arena, feature,
			   entries_sort(entries, entries + n_rows, count, features[feature].bits),
			   count));
	}
	return 0;
}

bool table_matches(const struct feature_table *table, const struct row *row,
		   const struct signature *signature)
{
	signature_for_each(condition, signature) {
		const enum feature feature = condition->feature;

		if (!condition_holds(condition,
				     table->dictionaries[feature].values[row->codes[feature]]))
			return false;
	}
	return true;
}
