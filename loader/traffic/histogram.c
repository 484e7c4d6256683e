#include "loader/traffic/histogram.h"

#include "compiler/base/digest.h"

#define BINS_MIN 64
#define BINS_MAX (2 * HISTOGRAM_EXACT_KEYS)
#define BINS_AFTER_THINNING (BINS_MAX / 4)

_Static_assert(BINS_MAX - 1 <= UINT16_MAX, ".recent holds any index");

static uint16_t *recent_at(const struct histogram *histogram, u128 key)
{
	const uint64_t golden = 0x9e3779b97f4a7c15, folded = (uint64_t)(key >> 64) * golden + key;

	return &histogram->recent[(folded ^ folded >> 32) * golden >> 48 & (histogram->room - 1)];
}

static void recent_rebuild(struct histogram *histogram)
{
	memset(histogram->recent, 0, histogram->room * sizeof(*histogram->recent));
	for (size_t i = 0; i < histogram->count; i++)
		*recent_at(histogram, histogram->bins[i].key) = i;
}

static int by_key(const void *left, const void *right)
{
	const struct bin *a = left, *b = right;

	return (a->key > b->key) - (a->key < b->key);
}

static void bin_add(struct bin *bin, const struct bin *more)
{
	bin->packets += more->packets;
	bin->bytes += more->bytes;
}

void histogram_sort(struct histogram *histogram)
{
	struct bin *bins = histogram->bins;
	size_t kept = 0;

	if (!histogram->count)
		return;
	qsort(bins, histogram->count, sizeof(*bins), by_key);
	for (size_t i = 0; i < histogram->count; i++) {
		if (kept && bins[kept - 1].key == bins[i].key)
			bin_add(&bins[kept - 1], &bins[i]);
		else
			bins[kept++] = bins[i];
	}
	histogram->count = kept;
}

/* Merges light bins until each bin but one has its share of the packets. */
static void histogram_thin(struct histogram *histogram)
{
	const uint64_t least = histogram->packets / BINS_AFTER_THINNING + 1;
	struct bin *run = NULL;
	size_t kept = 0;

	for (size_t i = 0; i < histogram->count; i++) {
		const struct bin bin = histogram->bins[i];

		if (bin.packets >= least) {
			histogram->bins[kept++] = bin;
		} else if (!run || run->packets >= least) {
			run = &histogram->bins[kept++];
			*run = bin;
		} else {
			bin_add(run, &bin);
			if ((uint64_t)digest_of_number(histogram->draws++) % run->packets <
			    bin.packets)
				run->key = bin.key;
		}
	}
	histogram->count = kept;
	histogram->estimated = true;
}

static int histogram_grow(struct histogram *histogram)
{
	const size_t room = MAX(2 * histogram->room, BINS_MIN);
	struct bin *bins = reallocarray(histogram->bins, room, sizeof(*bins));
	uint16_t *recent;

	if (!bins)
		return -ENOMEM;
	histogram->bins = bins;
	recent = reallocarray(histogram->recent, room, sizeof(*recent));
	if (!recent)
		return -ENOMEM;
	histogram->recent = recent;
	histogram->room = room;
	return 0;
}

/* Leaves at least half of the bins free. */
static int histogram_make_room(struct histogram *histogram)
{
	histogram_sort(histogram);
	if (histogram->count > HISTOGRAM_EXACT_KEYS)
		histogram_thin(histogram);
	else if (histogram->room < BINS_MAX && 4 * histogram->count >= histogram->room)
		TRY(histogram_grow(histogram));
	recent_rebuild(histogram);
	return 0;
}

/* A key that .recent has lost gets a second bin until the next sort, so no choice of keys is slower
 * than sorting. */
int histogram_add(struct histogram *histogram, struct bin bin)
{
	uint16_t *recent;

	if (histogram->count == histogram->room)
		TRY(histogram_make_room(histogram));
	recent = recent_at(histogram, bin.key);
	if (*recent < histogram->count && histogram->bins[*recent].key == bin.key) {
		bin_add(&histogram->bins[*recent], &bin);
	} else {
		*recent = histogram->count;
		histogram->bins[histogram->count++] = bin;
	}
	histogram->packets += bin.packets;
	histogram->bytes += bin.bytes;
	return 0;
}

void histogram_free(struct histogram *histogram)
{
	free(histogram->bins);
	free(histogram->recent);
	*histogram = (struct histogram){ 0 };
}
