#include "loader/cli/monitor/rates.h"

#include <stdlib.h>
#include <time.h>

#include "loader/cli/figures.h"

const char *const rate_order_names[RATE_ORDERS] = { "packets", "bits", "total", "rule" };

double seconds_now(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}

static void *allocated(size_t count, size_t size)
{
	void *memory = calloc(count + 1, size);

	if (!memory)
		exit(complain(EXIT_REFUSED, "out of memory"));
	return memory;
}

static int by_id(const void *left, const void *right)
{
	const struct rate *a = left, *b = right;

	return (a->id > b->id) - (a->id < b->id);
}

/* A count that is new, or lower than before, is taken to have started from zero. */
static void rate_settle(struct rate *rate, const struct rate *before, double seconds)
{
	struct xdpcls_count start = { 0 };

	if (seconds <= 0)
		return;
	if (before && before->count.packets <= rate->count.packets &&
	    before->count.bytes <= rate->count.bytes)
		start = before->count;
	rate->packets = (double)(rate->count.packets - start.packets) / seconds;
	rate->bits = 8 * (double)(rate->count.bytes - start.bytes) / seconds;
}

/* Rules change position only at a reload, so the old reading seldom needs sorting. */
static void rates_settle(struct rates *now, struct rates *before)
{
	bool moved = now->count != before->count;

	for (size_t i = 0; !moved && i < now->count; i++)
		moved = now->at[i].id != before->at[i].id;
	if (moved && before->count)
		qsort(before->at, before->count, sizeof(*before->at), by_id);
	for (size_t i = 0; before->count && i < now->count; i++) {
		struct rate *rate = &now->at[i];

		if (rate->count.packets)
			rate_settle(rate,
				    moved ? bsearch(rate, before->at, before->count, sizeof(*rate),
						    by_id) :
					    &before->at[i],
				    now->seconds);
	}
	rate_settle(&now->total, &before->total, now->seconds);
}

static void rates_collect(struct rates *rates)
{
	struct xdpcls_tally tally = { .size = sizeof(tally) };

	while (xdpcls_stats_tally(rates->stats, rates->count, &tally))
		rates->count++;
	rates->at = allocated(rates->count, sizeof(*rates->at));
	rates->shown = allocated(rates->count, sizeof(const struct rate *));
	for (size_t i = 0; xdpcls_stats_tally(rates->stats, i, &tally); i++) {
		rates->at[i] = (struct rate){ tally.id, tally.count };
		if (tally.id && tally.kind != XDPCLS_TALLY_REASON)
			rates->shown[rates->n_shown++] = &rates->at[i];
	}
	rates->total.count = xdpcls_stats_total(rates->stats);
}

/* A change of the policy in force moves counts to the differences with its earlier rules. */
static void differences_collect(struct rates *now, struct rates *before)
{
	const struct xdpcls_shadow *shadow = xdpcls_stats_shadow(now->stats);

	if (!shadow)
		return;
	now->differing = (struct rate){ shadow->loaded_at, shadow->differing };
	rate_settle(&now->differing,
		    before->differing.id == now->differing.id ? &before->differing : NULL,
		    now->seconds);
	now->differences = allocated(shadow->n_differences, sizeof(*now->differences));
	now->n_differences = shadow->n_differences;
	if (before->n_differences)
		qsort(before->differences, before->n_differences, sizeof(struct rate), by_id);
	for (size_t i = 0; i < shadow->n_differences; i++) {
		const struct xdpcls_shadow_difference *difference = &shadow->differences[i];
		struct rate *rate = &now->differences[i];

		*rate = (struct rate){ difference->id, difference->count };
		if (difference->in_force.rule || difference->in_force.chain)
			rate_settle(rate,
				    before->n_differences ?
					    bsearch(rate, before->differences,
						    before->n_differences, sizeof(*rate), by_id) :
					    NULL,
				    now->seconds);
	}
}

int rates_read(struct rates *rates, const struct invocation *call)
{
	const struct xdpcls_watch_opts opts = { .size = sizeof(opts), .without_sets = true };
	struct rates before = *rates;
	int result;

	*rates = (struct rates){ .stats = before.stats };
	before.stats = NULL;
	result = xdpcls_stats_refresh(call->instance, &rates->stats, &opts, call->diag);
	rates->read_at = seconds_now();
	if (!result) {
		rates->seconds = before.count ? rates->read_at - before.read_at : 0;
		rates_collect(rates);
		rates_settle(rates, &before);
		differences_collect(rates, &before);
	}
	rates_free(&before);
	return result;
}

static double measure(const struct rate *rate, enum rate_order order)
{
	if (order == BY_PACKETS)
		return rate->packets;
	return order == BY_BITS ? rate->bits : (double)rate->count.packets;
}

static int by_order(const void *left, const void *right, void *context)
{
	const struct rate *a = *(const struct rate *const *)left;
	const struct rate *b = *(const struct rate *const *)right;
	const enum rate_order order = *(const enum rate_order *)context;

	if (order != BY_RULE && measure(a, order) != measure(b, order))
		return measure(a, order) > measure(b, order) ? -1 : 1;
	if (order != BY_RULE && a->count.packets != b->count.packets)
		return a->count.packets > b->count.packets ? -1 : 1;
	return (a > b) - (a < b);
}

void rates_sort(struct rates *rates, enum rate_order order)
{
	if (rates->n_shown)
		qsort_r(rates->shown, rates->n_shown, sizeof(const struct rate *), by_order,
			&order);
}

void rates_free(struct rates *rates)
{
	xdpcls_stats_free(rates->stats);
	free(rates->at);
	free(rates->shown);
	free(rates->differences);
}

struct rate_row rate_row(const struct rates *rates, const struct rate *rate)
{
	static const char *const kinds[] = { "total", "rule", "policy", "counter", "reason" };
	struct rate_row row = { { .size = sizeof(row.tally), .name = "every frame" },
				{ .size = sizeof(row.rule) } };

	if (rate != &rates->total)
		xdpcls_stats_tally(rates->stats, rate - rates->at, &row.tally);
	if (row.tally.rule)
		xdpcls_image_rule(xdpcls_stats_image(rates->stats), row.tally.rule, &row.rule);
	row.kind = kinds[row.tally.kind];
	return row;
}

static int columns_format(const struct rates *rates, const struct rate *rate, const char *label,
			  const char *place, char line[RATE_LINE_BYTES])
{
	return snprintf(line, RATE_LINE_BYTES, RATE_COLUMNS, label, place,
			figure_of(rate->packets, rates->seconds > 0).text,
			figure_of(rate->bits, rates->seconds > 0).text,
			figure_of((double)rate->count.packets, true).text);
}

void difference_line(const struct rates *rates, const struct rate *rate, char line[RATE_LINE_BYTES])
{
	const struct xdpcls_shadow *shadow = xdpcls_stats_shadow(rates->stats);
	const int length = columns_format(rates, rate, "shadow", "-", line);

	if (rate == &rates->differing)
		snprintf(line + length, RATE_LINE_BYTES - length, "would decide otherwise");
	else
		difference_describe(rates->stats, &shadow->differences[rate - rates->differences],
				    line + length, RATE_LINE_BYTES - length);
}

/* The comment comes first, since a narrow screen cuts the line. */
void rate_line(const struct rates *rates, const struct rate *rate, char line[RATE_LINE_BYTES])
{
	const struct rate_row row = rate_row(rates, rate);
	const struct xdpcls_rule *rule = &row.rule;
	char number[16], place[24];
	int length;

	snprintf(number, sizeof(number), "%u", row.tally.rule);
	snprintf(place, sizeof(place), "%" PRIu64, rule->line);
	length = columns_format(rates, rate, row.tally.rule ? number : row.kind,
				row.tally.rule ? place : "-", line);
	if (row.tally.rule)
		snprintf(line + length, RATE_LINE_BYTES - length, "%s%s%s%.*s",
			 *rule->comment ? "[" : "", rule->comment, *rule->comment ? "] " : "",
			 (int)rule->text_length, rule->text);
	else
		snprintf(line + length, RATE_LINE_BYTES - length, "%s", row.tally.name);
}

void rate_heading(char line[RATE_LINE_BYTES])
{
	snprintf(line, RATE_LINE_BYTES, RATE_COLUMNS "%s", "rule", "line", "packets/s", "bits/s",
		 "packets", "[comment] text");
}
