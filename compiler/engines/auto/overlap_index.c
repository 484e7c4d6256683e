/* Each dimension is cut into bands. A band has two bit vectors: the boxes that start in it or
 * below, and those that end in it or above. Their AND leaves few boxes to compare in full. */
#include "compiler/engines/auto/overlap_index.h"

#include <stdlib.h>

enum {
	BANDS = 64,
	BLOCK_WORDS = 8,
	BLOCK_BOXES = 64 * BLOCK_WORDS,
	/* A box that needs more is taken to overlap another, which is always safe. */
	COMPARISONS_MAX = 1024,
};

struct block {
	uint64_t words[BLOCK_WORDS];
};

struct overlap_index {
	struct selection later;
	size_t n_blocks;
	struct bands {
		uint32_t starts[BANDS]; /* the first is 0 */
		struct block *starting_by, *ending_from;
	} dims[DIMS_MAX];
};

static unsigned int band_of(const struct bands *bands, uint32_t value)
{
	unsigned int band = 0;

	for (unsigned int step = BANDS / 2; step; step /= 2)
		band += bands->starts[band + step] <= value ? step : 0;
	return band;
}

/* At the edges of evenly spaced boxes, so that crowded values get narrow bands. */
static void bands_choose(struct bands *bands, struct selection later, unsigned int dim)
{
	size_t n_narrow = 0, seen = 0, band = 1;

	for (size_t i = 0; i < later.count; i++)
		n_narrow += !span_is_wildcard(box_at(later.boxes, later.chosen[i])[dim],
					      &later.boxes->dims[dim]);
	for (size_t i = 0; i < later.count && band < BANDS; i++) {
		const struct span span = box_at(later.boxes, later.chosen[i])[dim];

		if (!span_is_wildcard(span, &later.boxes->dims[dim]) &&
		    ++seen * BANDS >= band * n_narrow) {
			bands->starts[band] = band % 2 ? span.lo : span.hi + 1;
			band++;
		}
	}
	qsort(bands->starts, BANDS, sizeof(*bands->starts), u32_order);
}

static int bands_fill(struct overlap_index *index, struct arena *arena, unsigned int dim)
{
	const struct selection later = index->later;
	const size_t n_words = index->n_blocks * BLOCK_WORDS;
	uint64_t *starting = arena_new(arena, uint64_t, BANDS * n_words);
	uint64_t *ending = arena_new(arena, uint64_t, BANDS * n_words);
	struct bands *bands = &index->dims[dim];

	if (!starting || !ending)
		return -ENOMEM;
	bands_choose(bands, later, dim);
	for (size_t i = 0; i < later.count; i++) {
		const struct span span = box_at(later.boxes, later.chosen[i])[dim];

		starting[band_of(bands, span.lo) * n_words + i / 64] |= 1ULL << i % 64;
		ending[band_of(bands, span.hi) * n_words + i / 64] |= 1ULL << i % 64;
	}
	for (size_t word = n_words; word < BANDS * n_words; word++)
		starting[word] |= starting[word - n_words];
	for (size_t word = (BANDS - 1) * n_words; word--;)
		ending[word] |= ending[word + n_words];
	bands->starting_by = (struct block *)starting;
	bands->ending_from = (struct block *)ending;
	return 0;
}

struct overlap_index *overlap_index_new(struct arena *arena, struct selection later)
{
	struct overlap_index *index = arena_new(arena, struct overlap_index, 1);

	if (!index)
		return NULL;
	index->later = later;
	index->n_blocks = howmany(later.count, BLOCK_BOXES);
	for (unsigned int dim = 0; dim < later.boxes->n_dims; dim++)
		if (bands_fill(index, arena, dim))
			return NULL;
	return index;
}

static unsigned int vectors_choose(const struct block **vectors, const struct overlap_index *index,
				   uint32_t box)
{
	const struct boxes *boxes = index->later.boxes;
	unsigned int count = 0;

	for (unsigned int dim = 0; dim < boxes->n_dims; dim++) {
		const struct bands *bands = &index->dims[dim];
		const struct span span = box_at(boxes, box)[dim];

		if (span_is_wildcard(span, &boxes->dims[dim]))
			continue;
		vectors[count++] = bands->starting_by + band_of(bands, span.hi) * index->n_blocks;
		vectors[count++] = bands->ending_from + band_of(bands, span.lo) * index->n_blocks;
	}
	return count;
}

bool overlap_index_may_meet(const struct overlap_index *index, uint32_t box, size_t n_lower)
{
	const struct boxes *boxes = index->later.boxes;
	const struct block *vectors[2 * DIMS_MAX];
	const unsigned int n_vectors = vectors_choose(vectors, index, box);
	unsigned int comparisons = 0;

	for (size_t block = 0; block * BLOCK_BOXES < n_lower; block++) {
		struct block near;

		memset(&near, 0xff, sizeof(near));
		for (unsigned int i = 0; i < n_vectors; i++)
			for (int word = 0; word < BLOCK_WORDS; word++)
				near.words[word] &= vectors[i][block].words[word];
		for (size_t word = 0; word < BLOCK_WORDS; word++) {
			for (uint64_t bits = near.words[word]; bits; bits &= bits - 1) {
				size_t at = block * BLOCK_BOXES + word * 64 + __builtin_ctzll(bits);

				if (at >= n_lower)
					return false;
				if (++comparisons > COMPARISONS_MAX ||
				    spans_meet(box_at(boxes, box),
					       box_at(boxes, index->later.chosen[at]),
					       boxes->n_dims))
					return true;
			}
		}
	}
	return false;
}
