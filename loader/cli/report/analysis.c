#include "loader/cli/report/analysis.h"

#include <time.h>
#include <unistd.h>

#include "loader/cli/terminal.h"

#define QUIET_MS 1000
#define TERMINAL_PERIOD_MS 200
#define LOG_PERIOD_MS 2000

static struct {
	uint64_t due_ms;
	bool on_terminal, is_shown;
} progress;

static uint64_t now_ms(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC_COARSE, &now);
	return now.tv_sec * 1000 + now.tv_nsec / 1000000;
}

void progress_end(void)
{
	if (progress.is_shown)
		terminal_erase_line();
	progress.is_shown = false;
}

static void show_progress(void *context __attribute__((unused)), const char *task, uint64_t done,
			  uint64_t total)
{
	if (now_ms() < progress.due_ms)
		return;
	progress_end();
	fprintf(stderr, "%s: %" PRIu64 " of %" PRIu64 "%s", task, done, total,
		progress.on_terminal ? "" : "\n");
	progress.is_shown = progress.on_terminal;
	progress.due_ms = now_ms() + (progress.on_terminal ? TERMINAL_PERIOD_MS : LOG_PERIOD_MS);
}

struct xdpcls_analysis_opts analysis_opts_of(const struct invocation *call,
					     const struct analysis_settings *settings)
{
	progress.due_ms = now_ms() + QUIET_MS;
	progress.on_terminal = isatty(STDERR_FILENO);
	return (struct xdpcls_analysis_opts){
		.size = sizeof(struct xdpcls_analysis_opts),
		.iif = settings->iif,
		.max_bytes = call->compile.max_bytes,
		.max_listed = settings->max_listed,
		.progress = show_progress,
		.conflicts = settings->conflicts,
		.by_rule = settings->by_rule,
		.ignore_counters = settings->ignore_counters,
	};
}

void print_string(const char *text)
{
	print_text(text, strlen(text));
}

void print_site_place(const struct xdpcls_site *site)
{
	print_string(site->file);
	printf(":%" PRIu64, site->line);
}

void print_site(const char *label, const struct xdpcls_site *site)
{
	printf("  %s ", label);
	if (!*site->chain) {
		puts("no chain sees it");
		return;
	}
	print_site_place(site);
	fputs(": ", stdout);
	print_string(site->text);
	putchar('\n');
}

json_t *json_of_string(const char *text)
{
	return text ? json_text(text, strlen(text)) : json_null();
}

json_t *json_of_site(const struct xdpcls_site *site)
{
	if (!*site->chain)
		return json_null();
	return json_pack("{sI so sI so so so}", "rule", (json_int_t)site->rule, "file",
			 json_of_string(site->file), "line", (json_int_t)site->line, "chain",
			 json_of_string(site->chain), "text", json_of_string(site->text), "comment",
			 json_of_string(site->comment));
}

json_t *json_of_sites(struct xdpcls_sites sites)
{
	json_t *list = json_array();

	for (size_t i = 0; list && i < sites.count; i++) {
		if (!json_array_append_new(list, json_of_site(sites.at[i])))
			continue;
		json_decref(list);
		list = NULL;
	}
	return list;
}
