#include <signal.h>
#include <unistd.h>

#include "loader/cli/files.h"
#include "loader/cli/monitor/rates.h"
#include "loader/cli/monitor/sampling.h"
#include "loader/cli/report/summary_page.h"

#define LIVE_SECONDS 3
#define TEXT_ROWS 5
#define OTHER_ROWS 10
#define COLUMNS "  %-21s %6s %8s %8s  %s\n"

static struct settings {
	const char *filter;
	uint32_t seconds;
	uint64_t rows;
	const char *html;
} settings;

static volatile sig_atomic_t stopped;

static void stop(int signal __attribute__((unused)))
{
	stopped = true;
}

static void print_row(const char *title, const struct xdpcls_traffic_row *row,
		      const struct xdpcls_traffic_part *part)
{
	printf(COLUMNS, title, share_of(row->count.packets, part->count.packets).text,
	       figure_of((double)row->count.packets, true).text,
	       figure_of((double)row->count.bytes, true).text, row->value);
}

static void print_table(const struct summary *summary, const struct xdpcls_traffic_table *table,
			const struct xdpcls_traffic_part *part)
{
	const size_t shown = table_rows_shown(summary, table, part, TEXT_ROWS);
	struct xdpcls_traffic_row rest;

	for (size_t i = 0; i < shown; i++)
		print_row(i ? "" : table->title, &table->rows[i], part);
	if (table_rest(table, shown, &rest))
		print_row(shown ? "" : table->title, &rest, part);
}

static void print_summary(const struct summary *summary)
{
	const struct xdpcls_traffic_report *report = summary->report;

	puts(summary_extent(summary).text);
	for (size_t i = 0; i < report->n_parts; i++) {
		const struct xdpcls_traffic_part *part = &report->parts[i];

		printf("\n%s: %s\n" COLUMNS, part_title(summary, part),
		       part_extent(summary, part).text, "", "share", "packets", "bytes", "value");
		for (size_t table = 0; table < part->n_tables; table++)
			print_table(summary, &part->tables[table], part);
	}
}

/* These return NULL if memory runs out. */

static json_t *table_json(const struct xdpcls_traffic_table *table,
			  const struct xdpcls_traffic_part *part)
{
	json_t *rows = json_array();

	for (size_t i = 0; rows && i < table->n_rows; i++) {
		const struct xdpcls_count count = table->rows[i].count;

		if (json_array_append_new(
			    rows, json_pack("{ss sI sI sf}", "value", table->rows[i].value,
					    "packets", (json_int_t)count.packets, "bytes",
					    (json_int_t)count.bytes, "share",
					    (double)count.packets / (double)part->count.packets))) {
			json_decref(rows);
			return NULL;
		}
	}
	return json_pack("{sb sI sI sI so}", "estimated", table->estimated, "packets",
			 (json_int_t)table->count.packets, "bytes", (json_int_t)table->count.bytes,
			 "values", (json_int_t)table->n_values, "rows", rows);
}

static json_t *part_json(const struct xdpcls_traffic_part *part)
{
	json_t *object =
		json_pack("{sI sI sI}", "samples", (json_int_t)part->samples, "packets",
			  (json_int_t)part->count.packets, "bytes", (json_int_t)part->count.bytes);

	for (size_t i = 0; i < part->n_tables; i++) {
		if (json_object_set_new(object, part->tables[i].name,
					table_json(&part->tables[i], part))) {
			json_decref(object);
			return NULL;
		}
	}
	return object;
}

static json_t *summary_json(const struct summary *summary)
{
	const struct xdpcls_traffic_report *report = summary->report;
	json_t *verdicts = json_object();

	for (size_t i = 0; i < report->n_parts; i++) {
		const enum xdpcls_verdict verdict = report->parts[i].verdict;

		if (json_object_set_new(verdicts,
					verdict ? xdpcls_verdict_name(verdict) : "unknown",
					part_json(&report->parts[i]))) {
			json_decref(verdicts);
			return NULL;
		}
	}
	return json_pack("{sf sb sb sI sI sI sI so}", "seconds", summary->seconds, "monitor",
			 summary->monitors, "estimated", summary_is_estimated(summary), "samples",
			 (json_int_t)report->samples, "lost", (json_int_t)summary->lost, "packets",
			 (json_int_t)report->count.packets, "bytes",
			 (json_int_t)report->count.bytes, "verdicts", verdicts);
}

static enum exit_status show(const struct invocation *call, const struct summary *summary)
{
	if (summary->lost)
		fprintf(stderr,
			"warning: %" PRIu64
			" samples were lost, so the counts are too low\n  help: take fewer, with --every\n",
			summary->lost);
	if (!call->json)
		print_summary(summary);
	else if (print_json(summary_json(summary)))
		return EXIT_REFUSED;
	return settings.html ? summary_page_write(settings.html, call, summary) : EXIT_DONE;
}

/* An interrupt ends the sampling early, and the report is of what came until then. */
static int take_live(struct sampling *sampling, struct xdpcls_diag *diag)
{
	const double deadline = sampling->started_at + (settings.seconds ?: LIVE_SECONDS);
	const struct sigaction action = { .sa_handler = stop };
	int result = 0;

	sigaction(SIGINT, &action, NULL);
	sigaction(SIGTERM, &action, NULL);
	while (!result && !stopped && seconds_now() < deadline) {
		usleep(SAMPLING_PAUSE_MS * 1000);
		result = sampling_take(sampling, diag);
	}
	return result;
}

static enum exit_status html_check(const char *file)
{
	if (!*settings.html || !strcmp(settings.html, "-"))
		return complain(
			EXIT_BAD_INPUT,
			"the page needs a file, since the summary goes to standard output\n  help: write --html traffic.html");
	if (file && is_same_file(settings.html, file))
		return complain(
			EXIT_BAD_INPUT,
			"the page would overwrite the input %s\n  help: give --html another file",
			settings.html);
	return EXIT_DONE;
}

/* What came before a failure, such as the end of a cut file, is still shown. */
static enum exit_status run_traffic(struct invocation *call)
{
	const char *file = call->operands.count ? call->operands.at[0] : NULL;
	struct sampling sampling = { 0 };
	enum exit_status status = settings.html ? html_check(file) : EXIT_DONE, taking;
	struct summary summary;

	call->sampler.file = file;
	call->sampler.expression = settings.filter;
	status = status ?: conclude(call, sampling_open(&sampling, call, call->sampler));
	if (status)
		return status;
	taking = conclude(call, file ? sampling_take_file(&sampling, settings.seconds, call->diag) :
				       take_live(&sampling, call->diag));
	status = conclude(call, sampling_summarise(&sampling, settings.rows ?: OTHER_ROWS, &summary,
						   call->diag));
	summary.all_rows = settings.rows;
	if (!status && (!taking || summary.report->samples))
		status = show(call, &summary);
	sampling_close(&sampling);
	return status ?: taking;
}

static const struct option_row options[] = {
	{ "seconds", "N", OPTIONS_OWN, take_seconds, offsetof(struct settings, seconds),
	  "how long to look (3, or the whole file)" },
	{ "rows", "N", OPTIONS_OWN, take_count, offsetof(struct settings, rows),
	  "list the N busiest values of each field (a few)" },
	{ "filter", "EXPRESSION", OPTIONS_OWN, take_text, offsetof(struct settings, filter),
	  "only packets that match this tcpdump expression" },
	{ "html", "FILE", OPTIONS_OWN, take_text, offsetof(struct settings, html),
	  "also draw it, as one page" },
	{ NULL },
};

const struct command command_traffic = {
	.name = "traffic",
	.operands = "[FILE]",
	.summary = "show what the traffic is made of, live or in a capture",
	.most_operands = 1,
	.option_groups = OPTIONS_SAMPLE | OPTIONS_JSON,
	.run = run_traffic,
	.options = options,
	.settings = &settings,
};
