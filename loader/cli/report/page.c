#include <time.h>

#include "loader/cli/files.h"
#include "loader/cli/report/page.h"

static bool is_an_input(const struct invocation *call, const struct analysis_settings *settings)
{
	bool found = is_same_file(settings->html, call->operands.at[0]) ||
		     (settings->packets && is_same_file(settings->html, settings->packets));

	for (size_t i = 0; i < call->ipset_files.count; i++)
		found |= is_same_file(settings->html, call->ipset_files.at[i]);
	for (size_t i = 0; i < call->lists.count; i++) {
		const char *equals = strchr(call->lists.at[i], '=');

		found |= equals && is_same_file(settings->html, equals + 1);
	}
	return found;
}

enum exit_status page_check_settings(const struct invocation *call,
				     const struct analysis_settings *settings)
{
	if (!settings->html && settings->packets)
		return complain(EXIT_BAD_INPUT,
				"--packets is counted only for the page\n  help: add --html FILE");
	if (!settings->html)
		return EXIT_DONE;
	if (!*settings->html || !strcmp(settings->html, "-"))
		return complain(
			EXIT_BAD_INPUT,
			"the page needs a file, since the findings go to standard output\n  help: write --html report.html");
	if (is_an_input(call, settings))
		return complain(
			EXIT_BAD_INPUT,
			"the page would overwrite the input %s\n  help: give --html another file",
			settings->html);
	return refuse_two_inputs(call->operands.at[0], settings->packets);
}

static void write_figure(FILE *out, const char *tone, const char *target, uint64_t number,
			 const char *noun, const char *rest)
{
	html(out, "<a class=%s href=\"#%s\"><b>%lu</b> %s%s%s</a>\n", tone, target, number, noun,
	     plural(number), rest);
}

static void write_header(const struct page *page)
{
	const size_t n_faults = findings_count(page->check, false);
	FILE *out = page->out;

	html(out, "<header><p class=kicker>Policy check</p><h1>%s</h1>\n<p class=aside>",
	     file_name(page->call->operands.at[0]));
	html_time(out, time(NULL));
	html(out, " &middot; xdpcls " XDPCLS_VERSION);
	for (size_t i = 0; i < page->call->chains.count; i++)
		html(out, " &middot; chain <code>%s</code>", page->call->chains.at[i]);
	if (page->settings->iif)
		html(out, " &middot; packets from <code>%s</code>", page->settings->iif);
	if (page->call->compile.prefilter)
		html(out, " &middot; as a prefilter");
	html(out, "</p>\n<div class=figures>\n");
	write_figure(out, "plain", "maps", page->check->n_rules, "rule", " checked");
	write_figure(out, n_faults ? "grave" : "calm", "findings", n_faults, "finding", "");
	write_figure(out, "plain", "findings", findings_count(page->check, true), "note", "");
	if (page->usage)
		write_figure(out, "plain", "unused", page->usage->n_unused, "rule", " unused");
	html(out, "</div></header>\n");
}

static enum exit_status write_and_save(struct page *page)
{
	struct html_draft draft;
	int result;

	if (!html_begin(&draft, file_name(page->call->operands.at[0]), "policy check", ""))
		return complain(EXIT_REFUSED, "out of memory");
	page->out = draft.out;
	write_header(page);
	html(page->out, "<main>\n");
	findings_write(page);
	traffic_write(page);
	result = maps_write(page);
	progress_end();
	html(page->out, "</main>\n");
	return html_finish(&draft, result ? NULL : page->settings->html) ?:
		       conclude(page->call, result);
}

enum exit_status page_write(struct invocation *call, const struct analysis_settings *settings,
			    const struct xdpcls_rules *rules, const struct xdpcls_check *check)
{
	struct invocation quiet = *call;
	struct page page = { .call = &quiet,
			     .settings = settings,
			     .opts = analysis_opts_of(call, settings),
			     .rules = rules,
			     .check = check };
	enum exit_status status;

	quiet.diag = xdpcls_diag_new(NULL, NULL);
	if (!quiet.diag)
		return complain(EXIT_REFUSED, "out of memory");
	status = traffic_count(&page, call) ?: write_and_save(&page);
	xdpcls_usage_free(page.usage);
	xdpcls_diag_free(quiet.diag);
	return status;
}
