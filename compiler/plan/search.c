/* A search narrows a value down through radix tables, until few enough borders are left to compare.
 * Each table spans only the remaining borders, so clustered values take few more steps than evenly
 * spread ones. If there are thousands of single values, a hash table comes first. A field of
 * several words is searched word by word. */
#include "compiler/plan/search.h"

/* A radix table has about two cells per cut while it fits the L1 cache, and otherwise one cell for
 * every two or three cuts. */
#define RADIX_CELLS_MIN 32u
#define RADIX_SPARSE_CELLS_MAX 4096u
/* Narrow fields, such as classes, get a cell for each value if that takes no more than this. */
#define DIRECT_CELLS_PER_CUT 4u

/* Fewer single values stay in the cache anyway. */
#define HASHED_VALUES_MIN 4096
#define CUCKOO_MOVES_MAX 64

#define BORDERS_PER_REF (PLAN_ALIGN / sizeof(struct search_border))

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

int data_note_targets(struct plan_data *data, uint32_t offset, uint32_t count, uint32_t stride)
{
	return vec_push(data->arena, &data->targets, (struct ref_run){ offset, count, stride });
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

/* Writes one search. The functions below that return a ref return a negative errno on failure. */
struct writer {
	struct search *search;
	struct plan_data *data;
	bool has_targets;
	unsigned int word;
};

/* The cuts of one word, and the offset of their borders once those are written. */
struct word_cuts {
	const struct cut *at;
	size_t count;
	int borders;
};

#define NOT_WRITTEN (-1)

static int borders_write(const struct writer *writer, const struct cut *cut, size_t count)
{
	/* Pad the end, since a search may read half of BORDERS_SEARCHED past the last border. */
	const size_t padded = count + BORDERS_SEARCHED / 2 - 1;
	const int offset = data_add(writer->data, padded * sizeof(struct search_border));
	struct search_border *border;

	TRY(offset);
	border = (struct search_border *)(writer->data->bytes.at + offset);
	for (size_t i = 0; i < padded; i++)
		border[i] =
			(struct search_border){ i + 1 < count ? cut[i + 1].from - 1 : UINT32_MAX,
						i < count ? cut[i].target : 0 };
	writer->search->depth.of_tag[TAG_BORDERS(writer->word)] = 1;
	if (writer->has_targets)
		TRY(data_note_targets(writer->data, offset + offsetof(struct search_border, next),
				      count, sizeof(struct search_border)));
	return offset;
}

static struct radix_table radix_span(const struct cut *cut, size_t count)
{
	const uint32_t lo = cut[1].from, extent = cut[count - 1].from - 1 - lo;
	const size_t cells =
		MAX(MAX(MIN(4 * count, RADIX_SPARSE_CELLS_MAX), count * 3 / 4), RADIX_CELLS_MIN);
	uint32_t shift = 0, start;

	while (extent >= DIRECT_CELLS_PER_CUT * count && extent >> shift >= cells)
		shift++;
	/* Align to whole cells, so that none extends past 2^32, where values below .lo wrap to. */
	start = lo >> shift << shift;
	return (struct radix_table){ start, shift, ((lo + extent - start) >> shift) + 1 };
}

/* Returns the ref for values below or above a radix table's span. */
static int64_t outside_write(const struct writer *writer, struct cut below, struct cut above)
{
	int offset;

	if (below.target == above.target)
		return (uint32_t)below.target;
	offset = borders_write(writer, (struct cut[]){ below, above }, 2);
	TRY(offset);
	return ref_to(TAG_BORDERS(writer->word), offset);
}

static int64_t table_write(const struct writer *writer, struct word_cuts *cuts, size_t first,
			   size_t end, unsigned int level);

static int64_t radix_write(const struct writer *writer, struct word_cuts *cuts, size_t first,
			   size_t end, unsigned int level)
{
	const struct cut *cut = cuts->at;
	const struct radix_table table = radix_span(cut + first, end - first);
	const int offset =
		data_add(writer->data, sizeof(table) + (table.last + 1) * sizeof(plan_ref));
	uint8_t *depth = &writer->search->depth.of_tag[TAG_RADIX(writer->word)];

	TRY(offset);
	memcpy(writer->data->bytes.at + offset, &table, sizeof(table));
	*depth = MAX(*depth, level);
	if (writer->has_targets)
		TRY(data_note_targets(writer->data, offset + sizeof(table), table.last + 1,
				      sizeof(plan_ref)));
	for (size_t cell = 0, low = first, high; cell <= table.last; cell++) {
		const uint64_t from = table.lo + (cell << table.shift);
		int64_t ref;

		while (cell < table.last && cut[low + 1].from <= from)
			low++;
		for (high = low + 1; high < end && cut[high].from < from + (1ULL << table.shift);)
			high++;
		ref = cell < table.last ? table_write(writer, cuts, low, high, level + 1) :
					  outside_write(writer, cut[first], cut[end - 1]);
		if (ref < 0)
			return ref;
		((struct radix_table *)(writer->data->bytes.at + offset))->next[cell] = ref;
	}
	return ref_to(TAG_RADIX(writer->word), offset);
}

/* Returns the ref for values in the cuts from @first up to @end, and writes any tables. */
static int64_t table_write(const struct writer *writer, struct word_cuts *cuts, size_t first,
			   size_t end, unsigned int level)
{
	const size_t start = first - first % BORDERS_PER_REF;

	if (end - first == 1)
		return (uint32_t)cuts->at[first].target;
	if (end - start > BORDERS_SEARCHED)
		return radix_write(writer, cuts, first, end, level);
	if (cuts->borders == NOT_WRITTEN)
		cuts->borders = borders_write(writer, cuts->at, cuts->count);
	TRY(cuts->borders);
	return ref_to(TAG_BORDERS(writer->word),
		      cuts->borders + start * sizeof(struct search_border));
}

static int64_t ranges_write(const struct writer *writer, struct cuts cuts)
{
	return table_write(writer, &(struct word_cuts){ cuts.at, cuts.count, NOT_WRITTEN }, 0,
			   cuts.count, 1);
}

static bool is_single(struct cuts cuts, size_t index)
{
	return index && index + 1 < cuts.count &&
	       cuts.at[index].from + 1 == cuts.at[index + 1].from;
}

/* Until the table is finished, a slot's .next is the index of its cut, or 0. A value that finds no
 * slot stays among the ranges. */
static void cuckoo_insert(struct cuckoo_table *table, struct cuckoo_slot homeless)
{
	uint32_t index = cuckoo_index(homeless.value, 0, table->n_slots);

	for (int moves = 0; homeless.next && moves < CUCKOO_MOVES_MAX; moves++) {
		const struct cuckoo_slot evicted = table->slot[index];

		table->slot[index] = homeless;
		homeless = evicted;
		index ^= cuckoo_index(homeless.value, 0, table->n_slots) ^
			 cuckoo_index(homeless.value, 1, table->n_slots);
	}
}

/* Fills the table, and marks the cuts in it. A free slot gives the right target for the value 0. */
static void cuckoo_fill(struct cuckoo_table *table, struct cuts cuts, bool *is_hashed)
{
	for (uint32_t i = 0; i < cuts.count; i++)
		if (is_single(cuts, i))
			cuckoo_insert(table, (struct cuckoo_slot){ cuts.at[i].from, i });
	for (struct cuckoo_slot *slot = table->slot; slot < table->slot + table->n_slots; slot++) {
		is_hashed[slot->next] = slot->next;
		slot->next = cuts.at[slot->next].target;
	}
}

static int64_t word_write(const struct writer *writer, struct cuts cuts)
{
	AUTO_ARENA struct arena scratch = { 0 };
	struct plan_data *data = writer->data;
	struct cuts ranges = { 0 };
	size_t n_slots = 0;
	bool *is_hashed;
	int64_t rest;
	int offset;

	for (size_t i = 0; i < cuts.count; i++)
		n_slots += is_single(cuts, i);
	/* A narrow field gets a cell for each value, which is one read too. */
	if (n_slots < HASHED_VALUES_MIN || !radix_span(cuts.at, cuts.count).shift)
		return ranges_write(writer, cuts);
	n_slots += n_slots * 5 / 4;
	offset = data_add(data, sizeof(struct cuckoo_table) + n_slots * sizeof(struct cuckoo_slot));
	TRY(offset);
	is_hashed = arena_new(&scratch, bool, cuts.count);
	if (!is_hashed)
		return -ENOMEM;
	((struct cuckoo_table *)(data->bytes.at + offset))->n_slots = n_slots;
	cuckoo_fill((struct cuckoo_table *)(data->bytes.at + offset), cuts, is_hashed);
	for (size_t i = 0; i < cuts.count; i++)
		if (!is_hashed[i])
			TRY(cuts_add(&ranges, &scratch, cuts.at[i].from, cuts.at[i].target));
	rest = ranges_write(writer, ranges);
	if (rest < 0)
		return rest;
	((struct cuckoo_table *)(data->bytes.at + offset))->otherwise = rest;
	writer->search->depth.of_tag[TAG_HASH(writer->word)] = 1;
	if (writer->has_targets)
		TRY(data_note_targets(data, offset + offsetof(struct cuckoo_table, otherwise),
				      1 + n_slots, sizeof(struct cuckoo_slot)));
	return ref_to(TAG_HASH(writer->word), offset);
}

static int64_t words_write(void *context, struct cuts cuts)
{
	const struct writer *writer = context;
	const unsigned int n_words = writer->search->n_words - writer->word;
	AUTO_ARENA struct arena scratch = { 0 };
	struct writer rest = *writer;
	struct cuts first = { 0 };

	if (n_words == 1)
		return word_write(writer, cuts);
	rest.word++;
	TRY(cuts_of_first_word(&first, &scratch, cuts, n_words, words_write, &rest));
	return word_write(writer, first);
}

int search_write(struct search *search, struct plan_data *data, struct cuts cuts,
		 unsigned int n_words, bool has_targets)
{
	struct writer writer = { search, data, has_targets };
	uint32_t unshared = 0, *number = &unshared;
	int64_t root;

	if (!has_targets)
		number = digest_map_at(data->arena, &data->lookup_numbers,
				       digest_add(n_words, cuts.at, cuts.count * sizeof(*cuts.at)));
	if (!number)
		return -ENOMEM;
	if (*number) {
		*search = data->lookups.at[*number - 1];
		return 0;
	}
	*search = (struct search){ .n_words = n_words };
	root = words_write(&writer, cuts);
	search->root = root;
	if (root < 0 || has_targets)
		return (int)MIN(root, 0);
	*number = data->lookups.count + 1;
	return vec_push(data->arena, &data->lookups, *search);
}
