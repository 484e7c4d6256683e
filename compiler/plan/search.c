/* A search narrows a value down by radix tables, each of which spans only the borders that are
 * left, until few enough are left to compare. Clustered values so take few more steps than evenly
 * spread ones. A field of several words is searched word by word. */
#include "compiler/plan/search.h"

/* What two levels of border tables tell apart. */
#define TREE_CUTS_MAX ((TABLE_BORDERS + 1) * (TABLE_BORDERS + 1))

#define RADIX_CELLS_MIN 32u
#define RADIX_CELLS_MAX (1u << 17)
/* Narrow fields, such as classes, get a cell for each value if that takes no more than this. */
#define DIRECT_CELLS_PER_CUT 8u

int data_add(struct plan_data *data, size_t size)
{
	const size_t offset = data->bytes.count;

	size = roundup(size, PLAN_ALIGN);
	if (size > PLAN_DATA_MAX - offset)
		return -E2BIG;
	TRY(vec_reserve(data->arena, &data->bytes, size));
	memset(data->bytes.at + offset, 0, size);
	data->bytes.count += size;
	return (int)offset;
}

int data_note_targets(struct plan_data *data, uint32_t offset, uint32_t count)
{
	return vec_push(data->arena, &data->targets, (struct image_relocation){ offset, count });
}

int cuts_add(struct cuts *cuts, struct arena *arena, u128 from, int target)
{
	if (cuts->count && cuts->at[cuts->count - 1].target == target)
		return 0;
	return vec_push(arena, cuts, (struct cut){ from, target });
}

int cuts_of_first_word(struct cuts *first, struct arena *arena, struct cuts cuts,
		       unsigned int n_words, int64_t (*rest)(void *context, struct cuts cuts),
		       void *context)
{
	const unsigned int shift = 32 * (n_words - 1);
	const u128 low = low_bits(shift);
	struct cuts inner = { 0 };

	for (size_t i = 0; i < cuts.count;) {
		const u128 word = cuts.at[i].from >> shift;
		int64_t target;

		inner.count = 0;
		if (cuts.at[i].from & low)
			TRY(cuts_add(&inner, arena, 0, cuts.at[i - 1].target));
		for (; i < cuts.count && cuts.at[i].from >> shift == word; i++)
			TRY(cuts_add(&inner, arena, cuts.at[i].from & low, cuts.at[i].target));
		target = inner.count > 1 ? rest(context, inner) : (uint32_t)cuts.at[i - 1].target;
		if (target < 0)
			return (int)target;
		TRY(cuts_add(first, arena, word, (int)target));
		if (word < UINT32_MAX && (i == cuts.count || cuts.at[i].from >> shift > word + 1))
			TRY(cuts_add(first, arena, word + 1, cuts.at[i - 1].target));
	}
	return 0;
}

/* The functions below return a ref, or a negative errno. */
struct writer {
	struct search *search;
	struct plan_data *data;
	bool has_targets;
	unsigned int word;
};

static int64_t table_write(const struct writer *writer, const struct cut *cut, size_t count,
			   unsigned int level);

static int ref_store(const struct writer *writer, size_t offset, int64_t ref)
{
	const plan_ref stored = ref;

	if (ref < 0)
		return (int)ref;
	memcpy(writer->data->bytes.at + offset, &stored, sizeof(stored));
	return 0;
}

static int64_t borders_write(const struct writer *writer, const struct cut *cut, size_t count,
			     unsigned int level)
{
	const size_t per_part = count > TABLE_BORDERS + 1 ? TABLE_BORDERS + 1 : 1;
	uint8_t *depth = &writer->search->depth.borders[writer->word];
	size_t next;
	int offset;

	if (count == 1)
		return (uint32_t)cut->target;
	offset = data_add(writer->data, sizeof(struct border_table));
	TRY(offset);
	next = offset + offsetof(struct border_table, next);
	*depth = MAX(*depth, level);
	if (writer->has_targets)
		TRY(data_note_targets(writer->data, next, howmany(count, per_part)));
	for (size_t part = 0, first = 0; part <= TABLE_BORDERS; part++, first += per_part) {
		TRY(ref_store(writer, offset + part * sizeof(uint32_t),
			      first + per_part < count ? cut[first + per_part].from - 1 :
							 UINT32_MAX));
		if (first < count)
			TRY(ref_store(writer, next + part * sizeof(plan_ref),
				      borders_write(writer, cut + first,
						    MIN(per_part, count - first), level + 1)));
	}
	return ref_to(TAG_BORDERS(writer->word), offset);
}

static struct radix_table radix_span(const struct cut *cut, size_t count)
{
	const uint32_t lo = cut[1].from, extent = cut[count - 1].from - 1 - lo;
	const size_t cells = MIN(MAX(2 * count, RADIX_CELLS_MIN), RADIX_CELLS_MAX);
	uint32_t shift = 0, start;

	while (extent >= DIRECT_CELLS_PER_CUT * count && extent >> shift >= cells)
		shift++;
	/* With whole cells, none reaches past the largest value, where those below .lo wrap to. */
	start = lo >> shift << shift;
	return (struct radix_table){ start, shift, ((lo + extent - start) >> shift) + 1 };
}

static int64_t radix_write(const struct writer *writer, const struct cut *cut, size_t count,
			   unsigned int level)
{
	const struct radix_table table = radix_span(cut, count);
	const struct cut outside[] = { cut[0], cut[count - 1] };
	const int offset =
		data_add(writer->data, sizeof(table) + (table.last + 1) * sizeof(plan_ref));
	uint8_t *depth = &writer->search->depth.radix[writer->word];
	size_t next = offset + sizeof(table);

	TRY(offset);
	memcpy(writer->data->bytes.at + offset, &table, sizeof(table));
	*depth = MAX(*depth, level);
	if (writer->has_targets)
		TRY(data_note_targets(writer->data, next, table.last + 1));
	for (size_t cell = 0, first = 0; cell < table.last; cell++, next += sizeof(plan_ref)) {
		const uint64_t from = table.lo + (cell << table.shift);
		const uint64_t to = from + (1ULL << table.shift);
		size_t end;

		while (cut[first + 1].from <= from)
			first++;
		for (end = first + 1; end < count && cut[end].from < to;)
			end++;
		TRY(ref_store(writer, next,
			      table_write(writer, cut + first, end - first, level + 1)));
	}
	TRY(ref_store(
		writer, next,
		borders_write(writer, outside, cut[0].target == outside[1].target ? 1 : 2, 1)));
	return ref_to(TAG_RADIX(writer->word), offset);
}

/* No value that comes here is below the first cut, whatever that says. */
static int64_t table_write(const struct writer *writer, const struct cut *cut, size_t count,
			   unsigned int level)
{
	if (count <= (level > 1 ? TREE_CUTS_MAX : TABLE_BORDERS + 1))
		return borders_write(writer, cut, count, 1);
	return radix_write(writer, cut, count, level);
}

static int64_t words_write(void *context, struct cuts cuts)
{
	const struct writer *writer = context;
	const unsigned int n_words = writer->search->n_words - writer->word;
	AUTO_ARENA struct arena scratch = { 0 };
	struct writer rest = *writer;
	struct cuts first = { 0 };

	if (n_words == 1)
		return table_write(writer, cuts.at, cuts.count, 1);
	rest.word++;
	TRY(cuts_of_first_word(&first, &scratch, cuts, n_words, words_write, &rest));
	return table_write(writer, first.at, first.count, 1);
}

int search_write(struct search *search, struct plan_data *data, struct cuts cuts,
		 unsigned int n_words, bool has_targets)
{
	struct writer writer = { search, data, has_targets };
	int64_t root;

	*search = (struct search){ .n_words = n_words };
	root = words_write(&writer, cuts);
	search->root = root;
	return (int)MIN(root, 0);
}
