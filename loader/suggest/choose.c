#include "loader/suggest/choose.h"

#include <math.h>

#include "loader/suggest/prior.h"

#define PORT_GAP_MAX 256
#define STRAY_SHARE 0.01 /* the most that a range gives up at each end */

struct choice {
	struct condition *condition; /* counts spans past SPANS_MAX too, but does not hold them */
	const struct signature *signature;
	const struct bin *bins;
	size_t n_bins;
	struct prices prices;
	double traffic; /* in all bins */
};

static double worth_of(const struct choice *choice, struct tally tally, double prior)
{
	return tally.traffic - choice->prices.baseline * tally.baseline -
	       choice->prices.prior * prior;
}

static void span_add(struct condition *condition, struct value_span span)
{
	if (condition->n_spans < SPANS_MAX)
		condition->spans[condition->n_spans] = span;
	condition->n_spans++;
}

static void values_choose(const struct choice *choice)
{
	const enum feature feature = choice->condition->feature;

	for (size_t i = 0; i < choice->n_bins; i++) {
		const struct value_span span = { choice->bins[i].value, choice->bins[i].value };
		const double prior = prior_of_span(choice->signature, feature, span);

		if (worth_of(choice, choice->bins[i].tally, prior) > choice->prices.span)
			span_add(choice->condition, span);
	}
}

/* Moves one end of a range towards the other, past a few packets that are far sparser than the
 * rest. Those are normal ones that the baseline happens to lack. */
static const struct bin *strays_skip(const struct bin *end, const struct bin *other, double traffic)
{
	const double width = fabs((double)end->value - (double)other->value) + 1;
	const ptrdiff_t inward = end < other ? 1 : -1;
	const struct bin *best = end;
	double skipped = 0, most = 0;

	for (const struct bin *bin = end; bin != other; bin += inward) {
		const double saved = fabs((double)bin[inward].value - (double)end->value) / width;

		skipped += bin->tally.traffic / traffic;
		if (skipped > STRAY_SHARE)
			break;
		if (saved - 10 * skipped > most) {
			most = saved - 10 * skipped;
			best = bin + inward;
		}
	}
	return best;
}

/* A range of ports also takes the few unseen ones at its ends. */
static void range_add(const struct choice *choice, size_t first, size_t last)
{
	const enum feature feature = choice->condition->feature;
	const struct bin *bins = choice->bins;
	struct value_span span;
	double traffic = 0;

	for (size_t i = first; i <= last; i++)
		traffic += bins[i].tally.traffic;
	first = strays_skip(&bins[first], &bins[last], traffic) - bins;
	last = strays_skip(&bins[last], &bins[first], traffic) - bins;
	span = (struct value_span){ bins[first].value, feature_last(feature, bins[last].value) };
	if (feature == FEATURE_DPORT && span.last - span.first > PORT_GAP_MAX) {
		const uint64_t below = first ? bins[first - 1].value + 1 : 0;
		const uint64_t above =
			last + 1 < choice->n_bins ? bins[last + 1].value - 1 : UINT16_MAX;

		span.first = span.first - below < PORT_GAP_MAX ? below : span.first;
		span.first = span.first - 1024 < PORT_GAP_MAX && below <= 1024 ? 1024 : span.first;
		span.last = above - span.last < PORT_GAP_MAX ? above : span.last;
	}
	span_add(choice->condition, span);
}

/* Follows the running sum of the bins' worth. A range is a rise of more than a span's price, and
 * ends at its peak once the sum has fallen by as much. */
static void ranges_choose(const struct choice *choice)
{
	const enum feature feature = choice->condition->feature;
	const struct bin *bins = choice->bins;
	size_t first = 0, last = 0;
	double sum = 0, peak = 0;

	for (size_t i = 0; i < choice->n_bins; i++) {
		const struct value_span span = { i > first ? bins[i - 1].value + 1 : bins[i].value,
						 bins[i].value };
		const bool stands_out = bins[i].tally.traffic >
					choice->traffic * MIN(0.003, 6 / (double)choice->n_bins);
		const bool is_far =
			feature == FEATURE_DPORT && span.last - span.first > 4 * PORT_GAP_MAX;

		if (!is_far)
			sum += worth_of(
				choice, bins[i].tally,
				prior_in_range(choice->signature, feature, span, stands_out));
		if (sum > peak) {
			peak = sum;
			last = i;
		}
		if (!is_far && sum > 0 && sum >= peak - choice->prices.span)
			continue;
		if (peak > choice->prices.span)
			range_add(choice, first, last);
		/* What failed may be the gap before this bin, so the bin gets a start of its own.
		 */
		if (i > first)
			i--;
		first = i + 1;
		sum = peak = 0;
	}
	if (peak > choice->prices.span)
		range_add(choice, first, last);
}

/* Takes the bins' common prefix, or the best of each half of it. Returns their worth. */
static double prefixes_choose(const struct choice *choice, size_t start, size_t end,
			      struct tally *tally)
{
	struct condition *condition = choice->condition;
	const struct bin *bins = choice->bins;
	const unsigned int free_bits = bit_length(bins[start].value ^ bins[end - 1].value);
	const uint64_t mask = (uint64_t)low_bits(free_bits);
	const struct value_span span = { bins[start].value & ~mask, bins[start].value | mask };
	const size_t n_spans = condition->n_spans;
	double apart = 0, whole, prior;

	*tally = bins[start].tally;
	if (free_bits) {
		size_t middle = start + 1;
		struct tally upper;

		while (!(bins[middle].value >> (free_bits - 1) & 1))
			middle++;
		apart = prefixes_choose(choice, start, middle, tally);
		apart += prefixes_choose(choice, middle, end, &upper);
		tally_add(tally, upper);
	}
	if (tally->traffic <= MAX(choice->prices.span, choice->prices.sender))
		return apart;
	/* Even where the baseline has no client, a wide prefix will have some tomorrow. */
	prior = prior_of_span(choice->signature, condition->feature, span);
	whole = worth_of(choice, *tally, prior) - choice->prices.span -
		choice->traffic * sqrt(prior) / 4;
	if (whole <= apart)
		return apart;
	condition->n_spans = n_spans;
	span_add(condition, span);
	return whole;
}

static double traffic_above(const struct tally *tallies, size_t count, double least)
{
	double traffic = 0;

	for (size_t i = 0; i < count; i++)
		traffic += tallies[i].traffic > least ? tallies[i].traffic : 0;
	return traffic;
}

/* Ordinary clients come in all sizes, and the busiest get listed too. If there is a gap between
 * them and far busier senders, only those above it are the flood. Returns its upper edge, or 0. */
static double gap_find(const struct tally *tallies, size_t count, double least)
{
	const double all = traffic_above(tallies, count, 0);

	while (all > 0 && traffic_above(tallies, count, 4 * least) >= all / 2) {
		if (traffic_above(tallies, count, 4 * least) >=
		    0.99 * traffic_above(tallies, count, least))
			return 4 * least;
		least *= 2;
	}
	return 0;
}

struct tally condition_choose(struct condition *condition, const struct signature *signature,
			      const struct bin *bins, size_t n_bins, struct prices prices)
{
	const struct feature_row *row = &features[condition->feature];
	struct choice choice = { condition, signature, bins, n_bins, prices };
	struct tally tallies[SPANS_MAX] = { 0 }, covered = { 0 }, all;
	size_t n_kept = 0;
	double least = 0;

	for (size_t i = 0; i < n_bins; i++)
		choice.traffic += bins[i].tally.traffic;
	condition->n_spans = 0;
	if (choice.traffic <= 0)
		return covered;
	do {
		condition->n_spans = 0;
		if (row->shape == SHAPE_VALUES)
			values_choose(&choice);
		else if (row->shape == SHAPE_RANGES)
			ranges_choose(&choice);
		else
			prefixes_choose(&choice, 0, n_bins, &all);
		choice.prices.span *= 2;
	} while (condition->n_spans > row->most_spans);
	for (size_t i = 0, span = 0; i < n_bins; i++) {
		while (span < condition->n_spans && condition->spans[span].last < bins[i].value)
			span++;
		if (span < condition->n_spans && condition->spans[span].first <= bins[i].value)
			tally_add(&tallies[span], bins[i].tally);
	}
	if (row->shape == SHAPE_PREFIXES && prices.sender > 0)
		least = gap_find(tallies, condition->n_spans, MAX(prices.sender, prices.span));
	/* With no baseline, nothing would show that a second source port, size or payload is a
	 * normal service's. */
	if (prices.prior > 0 &&
	    (condition->feature == FEATURE_SPORT || condition->feature > FEATURE_ICMP_CODE))
		for (size_t i = 0; i < condition->n_spans; i++)
			least = MAX(least, nextafterf(tallies[i].traffic, 0));
	for (size_t i = 0; i < condition->n_spans; i++)
		if (tallies[i].traffic > least) {
			condition->spans[n_kept++] = condition->spans[i];
			tally_add(&covered, tallies[i]);
		}
	condition->n_spans = n_kept;
	return covered;
}
