#include <stdlib.h>
#include <time.h>
#include <unistd.h>

#include "loader/cli/monitor/rates.h"

static struct settings {
	double interval;
	enum rate_order order;
	uint64_t count;
} settings = { .interval = 1 };

static void print_rate(const struct rates *rates, const struct rate *rate)
{
	char line[RATE_LINE_BYTES];

	rate_line(rates, rate, line);
	print_text(line, strlen(line));
	putchar('\n');
}

static void print_json_member(const char *key, const char *text, size_t length)
{
	printf(", \"%s\": ", key);
	if (length)
		print_json_text(text, length);
	else
		fputs("null", stdout);
}

static void print_json_figures(const struct rate *rate)
{
	printf("\"packets_per_second\": %.3f, \"bits_per_second\": %.3f, \"packets\": %" PRIu64
	       ", \"bytes\": %" PRIu64 "}",
	       rate->packets, rate->bits, rate->count.packets, rate->count.bytes);
}

static void print_json_rate(const struct rates *rates, const struct rate *rate, bool first)
{
	const struct rate_row row = rate_row(rates, rate);

	printf("%s{\"kind\": \"%s\"", first ? "" : ", ", row.kind);
	print_json_member(row.tally.kind <= XDPCLS_TALLY_POLICY ? "chain" : row.kind,
			  row.tally.name, strlen(row.tally.name));
	if (row.tally.rule) {
		printf(", \"rule\": %u, \"line\": %" PRIu64, row.tally.rule, row.rule.line);
		print_json_member("file", row.rule.file, strlen(row.rule.file));
		print_json_member("text", row.rule.text, row.rule.text_length);
		print_json_member("comment", row.rule.comment, strlen(row.rule.comment));
	}
	fputs(", ", stdout);
	print_json_figures(rate);
}

static void print_if_busy(const struct rates *rates, const struct rate *rate, bool json,
			  size_t *printed)
{
	if (rate->packets <= 0)
		return;
	if (json)
		print_json_rate(rates, rate, !*printed);
	else
		print_rate(rates, rate);
	++*printed;
}

static void print_difference(const struct rates *rates, const struct rate *rate)
{
	char line[RATE_LINE_BYTES];

	difference_line(rates, rate, line);
	print_text(line, strlen(line));
	putchar('\n');
}

static void print_shadow(const struct rates *rates)
{
	print_difference(rates, &rates->differing);
	for (size_t i = 0; i < rates->n_differences; i++)
		if (rates->differences[i].packets > 0)
			print_difference(rates, &rates->differences[i]);
}

static void print_json_shadow(const struct rates *rates, const struct xdpcls_shadow *shadow)
{
	fputs(", \"shadow\": {\"differing\": {", stdout);
	print_json_figures(&rates->differing);
	fputs(", \"differences\": [", stdout);
	for (size_t i = 0, printed = 0; i < rates->n_differences; i++) {
		const struct rate *rate = &rates->differences[i];
		json_t *row;

		if (rate->packets <= 0)
			continue;
		row = difference_json(rates->stats, &shadow->differences[i]);
		json_object_set_new(row, "packets_per_second", json_real(rate->packets));
		json_object_set_new(row, "bits_per_second", json_real(rate->bits));
		fputs(printed++ ? ", " : "", stdout);
		if (json_dumpf(row, stdout, 0))
			fputs("null", stdout);
		json_decref(row);
	}
	fputs("]}", stdout);
}

/* Prints only the rows that counted a packet in the interval. */
static void print_report(const struct rates *rates, bool json)
{
	const struct xdpcls_shadow *shadow = xdpcls_stats_shadow(rates->stats);
	char heading[RATE_LINE_BYTES];
	size_t printed = 0;

	if (json) {
		printf("{\"seconds\": %.6f, \"total\": {", rates->seconds);
		print_json_figures(&rates->total);
		fputs(", \"rows\": [", stdout);
	} else {
		rate_heading(heading);
		puts(heading);
		print_rate(rates, &rates->total);
	}
	for (const struct rate *rate = rates->at; rate < rates->at + rates->count; rate++)
		if (rate->packets > 0 && rate_row(rates, rate).tally.kind == XDPCLS_TALLY_REASON)
			print_if_busy(rates, rate, json, &printed);
	for (size_t i = 0; i < rates->n_shown; i++)
		print_if_busy(rates, rates->shown[i], json, &printed);
	fputs(json ? "]" : "", stdout);
	if (shadow && json)
		print_json_shadow(rates, shadow);
	else if (shadow)
		print_shadow(rates);
	fputs(json ? "}\n" : "", stdout);
}

static void sleep_until(double deadline)
{
	for (double left; (left = deadline - seconds_now()) > 0;)
		nanosleep(&(struct timespec){ (time_t)left,
					      (long)((left - (double)(time_t)left) * 1e9) },
			  NULL);
}

static int print_reports(struct rates *rates, const struct invocation *call)
{
	for (uint64_t i = 0; i < (settings.count ?: 1) && !fflush(stdout); i++) {
		int result;

		sleep_until(rates->read_at + settings.interval);
		result = rates_read(rates, call);
		if (result)
			return result;
		rates_sort(rates, settings.order);
		fputs(i && !call->json ? "\n" : "", stdout);
		print_report(rates, call->json);
	}
	return 0;
}

static enum exit_status run_top(struct invocation *call)
{
	const bool wants_screen = !call->json && isatty(STDIN_FILENO) && isatty(STDOUT_FILENO);
	struct rates rates = { 0 };
	int result = rates_read(&rates, call);

	if (!result && !(wants_screen && screen_run(&rates, call, settings.order, settings.interval,
						    settings.count)))
		result = print_reports(&rates, call);
	rates_free(&rates);
	return conclude(call, result);
}

static const char *take_interval(void *field, const char *text)
{
	char *end;
	const double seconds = strtod(text, &end);

	if ((*end && strcmp(end, "s") != 0) || !(seconds >= 0.1 && seconds <= 3600))
		return "seconds from 0.1 to 3600";
	*(double *)field = seconds;
	return NULL;
}

static const char *take_order(void *field, const char *text)
{
	for (enum rate_order order = 0; order < RATE_ORDERS; order++) {
		if (!strcmp(text, rate_order_names[order])) {
			*(enum rate_order *)field = order;
			return NULL;
		}
	}
	return "packets, bits, total or rule";
}

static const struct option_row options[] = {
	{ "interval", "SECONDS", OPTIONS_OWN, take_interval, offsetof(struct settings, interval),
	  "the time between readings (1)" },
	{ "sort", "ORDER", OPTIONS_OWN, take_order, offsetof(struct settings, order),
	  "by packets or bits a second, by total, or by rule (packets)" },
	{ "count", "N", OPTIONS_OWN, take_count, offsetof(struct settings, count),
	  "stop after N intervals (never on a terminal, else 1)" },
	{ NULL },
};

const struct command command_top = {
	.name = "top",
	.operands = "",
	.summary = "show live packet and bit rates by rule",
	.option_groups = OPTIONS_JSON,
	.run = run_top,
	.options = options,
	.settings = &settings,
};
