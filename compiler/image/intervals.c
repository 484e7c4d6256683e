#include "compiler/image/intervals.h"

unsigned int layout_count_fields(struct key_layout layout)
{
	return layout.n_words - __builtin_popcount(layout.joins);
}

static bool word_ends_field(struct key_layout layout, unsigned int word)
{
	return !(layout.joins >> word & 1);
}

void key_of_ranges(struct key_layout layout, const struct range *fields, struct element_key *key)
{
	const struct range *field = fields + layout_count_fields(layout);
	unsigned int shift = 0;

	*key = (struct element_key){ 0 };
	for (unsigned int word = layout.n_words; word--; shift += 32) {
		if (word_ends_field(layout, word)) {
			field--;
			shift = 0;
		}
		key->word[word] = field->lo >> shift;
		if (field->lo == field->hi)
			continue;
		key->word[layout.n_words + word] = (field->lo ^ field->hi) >> shift;
		key->word[2 * layout.n_words] = TAG_ELEMENT | layout.joins;
	}
}

void key_to_ranges(struct key_layout layout, const struct element_key *key, struct range *fields)
{
	const bool is_interval =
		layout.n_words <= INTERVAL_WORDS_MAX && key_is_interval(key, layout.n_words);
	u128 lower = 0, differing = 0;

	for (unsigned int word = 0; word < layout.n_words; word++) {
		lower = lower << 32 | key->word[word];
		differing = differing << 32 | (is_interval ? key->word[layout.n_words + word] : 0);
		if (!word_ends_field(layout, word))
			continue;
		*fields++ = (struct range){ lower, lower ^ differing };
		lower = differing = 0;
	}
}

int key_compare(const void *left, const void *right)
{
	const struct element_key *a = left, *b = right;

	for (unsigned int i = 0; i < ELEMENT_KEY_WORDS; i++)
		if (a->word[i] != b->word[i])
			return a->word[i] < b->word[i] ? -1 : 1;
	return 0;
}

/* Finds or adds the entry for @key with @tag. It moves at the next call. */
static int entry_get(struct interval_index *index, struct element_key key, uint32_t tag,
		     struct index_entry **entry)
{
	struct index_entry fresh = { .value.origin = FROM_INDEX };
	uint32_t *number;

	key.word[2 * index->n_words] = tag;
	number = digest_map_at(&index->arena, &index->numbers, digest_add(0, &key, sizeof(key)));
	if (!number)
		return -ENOMEM;
	if (!*number) {
		const int status =
			index->read ? index->read(index->context, &key, &fresh.value) : 0;

		TRY(status == -ENOENT ? 0 : status);
		fresh.key = key;
		TRY(vec_push(&index->arena, &index->entries, fresh));
		*number = index->entries.count;
	}
	*entry = &index->entries.at[*number - 1];
	return 0;
}

static int directory_add(struct interval_index *index, uint32_t first_word, unsigned int level,
			 uint32_t shape, unsigned int joins)
{
	const struct element_key key = { { directory_bits(first_word, level) } };

	for (unsigned int page = 0; page < DIRECTORY_PAGES; page++) {
		struct index_entry *entry;

		TRY(entry_get(index, key, TAG_DIRECTORY | (level * DIRECTORY_PAGES + page),
			      &entry));
		for (unsigned int i = 0; i < INDEX_WORDS; i++) {
			index_word *listed = index_word_at(&entry->value, i);

			if (!*listed) {
				*listed = shape;
				entry->value.serial = joins;
				entry->is_changed = true;
			}
			if (*listed == shape)
				return 0;
		}
	}
	return -E2BIG;
}

static int ends_add(struct interval_index *index, struct element_key key, uint32_t tag,
		    const uint32_t *ends)
{
	struct index_entry *entry;

	TRY(entry_get(index, key, tag, &entry));
	for (unsigned int word = 0; word < index->n_words; word++)
		*index_word_at(&entry->value, word) = ends[word];
	entry->is_changed = true;
	return 0;
}

/* Returns the interval's shape, and sets @prefix to the key of the prefix with that shape. */
static uint32_t shape_of(struct key_layout layout, const struct element_key *key,
			 struct element_key *prefix)
{
	bool is_all_host = false;
	uint32_t shape = 0;

	*prefix = *key;
	for (unsigned int word = 0; word < layout.n_words; word++) {
		const unsigned int host_bits =
			is_all_host ? 32 : bit_length(key->word[layout.n_words + word]);

		shape |= host_bits << SHAPE_WORD_BITS * word;
		prefix->word[word] &= ~shape_host_mask(shape, word);
		prefix->word[layout.n_words + word] = shape_host_mask(shape, word);
		is_all_host = host_bits && !word_ends_field(layout, word);
	}
	return key_compare(prefix, key) ? shape | SHAPE_RANGE : shape;
}

int interval_index_add(struct interval_index *index, const struct element_key *key)
{
	const unsigned int n_words = index->n_words;
	const struct key_layout layout = { n_words, key->word[2 * n_words] & TAG_JOINS };
	struct element_key prefix, lower = { 0 };
	uint32_t shape, host_mask;
	unsigned int level = 0;

	if (!key_is_interval(key, n_words))
		return 0;
	shape = shape_of(layout, key, &prefix);
	host_mask = shape_host_mask(shape, 0);
	if (shape & SHAPE_RANGE) {
		memcpy(lower.word, key->word, n_words * sizeof(*key->word));
		TRY(ends_add(index, lower, TAG_UPPER, key->word + n_words));
		TRY(ends_add(index, prefix, TAG_LOWER, key->word));
	}
	for (; level + 1 < DIRECTORY_LEVELS && !directory_bits(host_mask, level + 1); level++)
		TRY(directory_add(index, key->word[0], level, SHAPE_DEEPER, layout.joins));
	/* Only an interval that is wider than a directory of the first level is in several. */
	for (uint64_t word = directory_bits(key->word[0], level);
	     word <= (key->word[0] ^ key->word[n_words]); word += 1ull << (32 - (8u << level)))
		TRY(directory_add(index, word, level, shape, layout.joins));
	return 0;
}
