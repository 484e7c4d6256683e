#include "loader/cli/report/plot.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#include "loader/cli/terminal.h"

/* What Li and others report for TabTree. */
#define PAPER_UPDATES_PER_SECOND 2e6

static struct settings {
	bool updates;
} settings;

static void *must_have(void *memory)
{
	if (!memory)
		exit(complain(EXIT_REFUSED, "out of memory"));
	return memory;
}

static void rows_add(struct bench_rows *rows, const char *engine, size_t length)
{
	rows->at = must_have(reallocarray(rows->at, rows->count + 1, sizeof(*rows->at)));
	rows->at[rows->count++] = (struct bench_row){
		.engine = must_have(strndup(engine, length)),
		.measure.size = sizeof(struct xdpcls_measure),
		.updates.size = sizeof(struct xdpcls_update_measure),
	};
}

/* In "a,knob=1,b" an item with a '=' belongs to the engine before it. */
static void rows_add_list(struct bench_rows *rows, const char *list)
{
	for (const char *end = list;; end++) {
		end += strcspn(end, ",");
		if (*end && end[1 + strcspn(end + 1, ",=")] == '=')
			continue;
		rows_add(rows, list, end - list);
		if (!*end)
			return;
		list = end + 1;
	}
}

static int rows_choose(struct bench_rows *rows, const struct invocation *call)
{
	struct xdpcls_engine engine = { .size = sizeof(engine) };
	int result = 0;

	for (size_t i = 0; i < call->engines.count; i++)
		rows_add_list(rows, call->engines.at[i]);
	for (size_t i = 0; !call->engines.count && xdpcls_engine_at(i, &engine); i++)
		if (!rows->of_updates || xdpcls_engine_can_update(engine.name))
			rows_add(rows, engine.name, strlen(engine.name));
	for (size_t i = 0; !result && i < rows->count; i++)
		result = xdpcls_engine_check(rows->at[i].engine, call->diag);
	return result;
}

static int rows_measure(struct bench_rows *rows, const struct invocation *call)
{
	const bool in_place = isatty(STDERR_FILENO);
	struct xdpcls_bench *bench;
	int result = xdpcls_bench_open(&bench, call->operands.at[0], call->packets, &call->compile,
				       call->diag);

	for (size_t i = 0; !result && i < rows->count; i++) {
		struct bench_row *row = &rows->at[i];

		fprintf(stderr, "[%zu/%zu] %s%s", i + 1, rows->count, row->engine,
			in_place ? "" : "\n");
		result = rows->of_updates ?
				 xdpcls_bench_updates(bench, row->engine, &row->updates,
						      call->diag) :
				 xdpcls_bench_run(bench, row->engine, &row->measure, call->diag);
		if (in_place)
			terminal_erase_line();
		if (result && xdpcls_diag_blame(call->diag) == XDPCLS_BLAME_INPUT) {
			const char *why = xdpcls_diag_text(call->diag);

			row->refusal = must_have(strndup(why, strcspn(why, "\n")));
			result = 0;
		}
	}
	xdpcls_bench_close(bench);
	return result;
}

/* A list of columns ends with a NULL key. The table stops at the first column with no heading. */
struct column {
	const char *key, *heading;
	int decimals;
};

static const struct column lookup_columns[] = {
	{ "ns_per_packet", "ns/packet", 0 },
	{ "mean_accesses", "accesses", 1 },
	{ "worst_accesses", "worst", 0 },
	{ "bytes_per_rule", "bytes/rule", 1 },
	{ "build_ms", "build ms", 1 },
	{ "packets", "packets", 0 },
	{ "bytes", NULL, 0 },
	{ "matched", NULL, 0 },
	{ "disagreements", NULL, 0 },
	{ "cache_hits", NULL, 0 },
	{ "cache_misses", NULL, 0 },
	{ 0 },
};

static const struct column update_columns[] = {
	{ "updates_per_second", "updates/s", 0 },
	{ "paper_updates_per_second", "paper's", 0 },
	{ "ns_before", "ns before", 0 },
	{ "ns_after", "ns after", 0 },
	{ "ns_fresh", "ns fresh", 0 },
	{ "updates", "updates", 0 },
	{ "bytes_after", NULL, 0 },
	{ "bytes_fresh", NULL, 0 },
	{ "packets", NULL, 0 },
	{ "matched", NULL, 0 },
	{ "disagreements", NULL, 0 },
	{ 0 },
};

static const struct column *columns_of(const struct bench_rows *rows)
{
	return rows->of_updates ? update_columns : lookup_columns;
}

static double update_cell(const struct bench_row *row, size_t column)
{
	const struct xdpcls_update_measure *measure = &row->updates;
	const double cells[] = {
		measure->updates_per_second,
		PAPER_UPDATES_PER_SECOND,
		measure->ns_before,
		measure->ns_after,
		measure->ns_fresh,
		(double)measure->updates,
		(double)measure->bytes_after,
		(double)measure->bytes_fresh,
		(double)measure->packets,
		(double)measure->matched,
		(double)measure->disagreements,
	};

	return cells[column];
}

static double lookup_cell(const struct bench_row *row, size_t column)
{
	const struct xdpcls_measure *measure = &row->measure;
	const double cells[] = {
		measure->ns_per_packet,		 measure->mean_accesses,
		(double)measure->worst_accesses, bytes_per_rule(measure),
		measure->build_seconds * 1e3,	 (double)measure->packets,
		(double)measure->bytes,		 (double)measure->matched,
		(double)measure->disagreements,	 (double)measure->cache_hits,
		(double)measure->cache_misses,
	};

	return cells[column];
}

static double cell(const struct bench_rows *rows, const struct bench_row *row, size_t column)
{
	return (rows->of_updates ? update_cell : lookup_cell)(row, column);
}

static void print_table(const struct bench_rows *rows)
{
	const struct column *columns = columns_of(rows);
	int width = (int)strlen("engine");

	for (size_t i = 0; i < rows->count; i++)
		if ((int)strlen(rows->at[i].engine) > width)
			width = (int)strlen(rows->at[i].engine);
	printf("%-*s", width, "engine");
	for (size_t column = 0; columns[column].heading; column++)
		printf(" %11s", columns[column].heading);
	putchar('\n');
	for (const struct bench_row *row = rows->at; row < rows->at + rows->count; row++) {
		printf("%-*s", width, row->engine);
		if (row->refusal) {
			fputs("   refused: ", stdout);
			print_text(row->refusal, strlen(row->refusal));
		}
		for (size_t column = 0; !row->refusal && columns[column].heading; column++)
			printf(" %11.*f", columns[column].decimals, cell(rows, row, column));
		puts(row->measure.disagreements || row->updates.disagreements ? "  DISAGREES" : "");
	}
}

/* A refusal may begin with a file's name, which a spreadsheet must not take for a formula. */
static void print_csv_text(const char *text)
{
	fputs(strspn(text, "=+-@") ? "\"'" : "\"", stdout);
	for (; *text; text++) {
		if (*text == '"')
			putchar('"');
		print_text(text, 1);
	}
	putchar('"');
}

static void print_csv(const struct bench_rows *rows)
{
	const struct column *columns = columns_of(rows);

	fputs("engine", stdout);
	for (size_t column = 0; columns[column].key; column++)
		printf(",%s", columns[column].key);
	puts(",refused");
	for (const struct bench_row *row = rows->at; row < rows->at + rows->count; row++) {
		print_csv_text(row->engine);
		for (size_t column = 0; columns[column].key; column++) {
			putchar(',');
			if (!row->refusal)
				printf("%.*f", columns[column].decimals, cell(rows, row, column));
		}
		putchar(',');
		if (row->refusal)
			print_csv_text(row->refusal);
		putchar('\n');
	}
}

static void print_json_rows(const struct bench_rows *rows)
{
	const struct column *columns = columns_of(rows);

	putchar('[');
	for (const struct bench_row *row = rows->at; row < rows->at + rows->count; row++) {
		printf("%s\n  {\"engine\": ", row > rows->at ? "," : "");
		print_json_text(row->engine, strlen(row->engine));
		for (size_t column = 0; !row->refusal && columns[column].key; column++)
			printf(", \"%s\": %.*f", columns[column].key, columns[column].decimals,
			       cell(rows, row, column));
		fputs(", \"refused\": ", stdout);
		if (row->refusal)
			print_json_text(row->refusal, strlen(row->refusal));
		else
			fputs("null", stdout);
		putchar('}');
	}
	puts("\n]");
}

static enum exit_status save_plot(const struct invocation *call, const struct bench_rows *rows)
{
	FILE *file = fopen(call->plot, "we");
	bool written;

	if (!file)
		return complain_of_writing(call->plot);
	written = plot_write(file, basename(call->operands.at[0]), rows) && !ferror(file);
	return fclose(file) || !written ? complain_of_writing(call->plot) : EXIT_DONE;
}

static enum exit_status report(const struct invocation *call, const struct bench_rows *rows)
{
	size_t measured = 0;

	(call->json ? print_json_rows : call->csv ? print_csv : print_table)(rows);
	fflush(stdout);
	for (const struct bench_row *row = rows->at; row < rows->at + rows->count; row++) {
		measured += !row->refusal;
		if (row->updates.disagreements)
			return complain(
				EXIT_FOUND,
				"after its updates, %s and a fresh build gave different rules for %" PRIu64
				" packets\n  help: this is a bug; loading the rules again builds afresh",
				row->engine, row->updates.disagreements);
		if (row->measure.disagreements)
			return complain(
				EXIT_FOUND,
				"%s and an engine before it gave different rules for %" PRIu64
				" packets\n  help: this is a bug; 'xdpcls test --engine linear' gives the right ones",
				row->engine, row->measure.disagreements);
	}
	if (!measured)
		return complain(
			EXIT_BAD_INPUT,
			"no engine took the rules\n  help: try others, or raise --max-memory");
	if (rows->of_updates)
		fputs("the updated tables gave the rules of a fresh build\n", stderr);
	else if (measured > 1)
		fprintf(stderr, "%zu engines gave the same rules\n", measured);
	return call->plot ? save_plot(call, rows) : EXIT_DONE;
}

static enum exit_status run_bench(struct invocation *call)
{
	struct bench_rows rows = { .of_updates = settings.updates };
	enum exit_status status;

	if (call->json && call->csv)
		return complain(EXIT_BAD_INPUT,
				"--json and --csv exclude each other\n  help: give one of them");
	if (settings.updates && (call->plot || call->compile.cache || call->compile.nearest))
		return complain(EXIT_BAD_INPUT,
				"--updates and --%s exclude each other\n  help: give one of them",
				call->plot	    ? "plot" :
				call->compile.cache ? "cache" :
						      "nearest");
	status = refuse_two_inputs(call->operands.at[0], call->packets);
	if (!status)
		status = conclude(call, rows_choose(&rows, call));
	if (!status)
		status = conclude(call, rows_measure(&rows, call));
	if (!status)
		status = report(call, &rows);
	for (size_t i = 0; i < rows.count; i++) {
		free(rows.at[i].engine);
		free(rows.at[i].refusal);
	}
	free(rows.at);
	return status;
}

static const struct option_row options[] = {
	{ "updates", NULL, OPTIONS_OWN, take_flag, offsetof(struct settings, updates),
	  "measure inserts and deletes, on the engines that have them" },
	{ 0 },
};

const struct command command_bench = {
	.name = "bench",
	.operands = "RULES",
	.summary = "compare engines in the kernel: all, or those of --engine A,B",
	.least_operands = 1,
	.most_operands = 1,
	.option_groups = OPTIONS_BENCH | OPTIONS_COMPILE | OPTIONS_JSON,
	.run = run_bench,
	.options = options,
	.settings = &settings,
};
