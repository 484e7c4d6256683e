/* Writes the report of "check --html": one file, with no script and nothing to fetch. */
#pragma once

#include "loader/cli/report/analysis.h"

/* page.c */
/* Validates the settings for page_write(), before any slow work. */
enum exit_status page_check_settings(const struct invocation *call,
				     const struct analysis_settings *settings);
enum exit_status page_write(struct invocation *call, const struct analysis_settings *settings,
			    const struct xdpcls_rules *rules, const struct xdpcls_check *check);

/* The rest is for the parts of the page. */

struct page {
	FILE *out;
	/* Its diag drops warnings, which the check has given already. */
	const struct invocation *call;
	const struct analysis_settings *settings;
	struct xdpcls_analysis_opts opts;
	const struct xdpcls_rules *rules;
	const struct xdpcls_check *check;

	struct xdpcls_usage *usage; /* NULL without counters */
	uint64_t n_frames;
	int64_t loaded_at;
	char why_no_counters[256];
};

/* page_findings.c */
size_t findings_count(const struct xdpcls_check *check, bool is_advice);
void findings_write(const struct page *page);

/* page_traffic.c */
/* Warnings about the capture go to @call's diag. */
enum exit_status traffic_count(struct page *page, struct invocation *call);
void traffic_write(const struct page *page);

/* page_maps.c */
/* Returns 0 or a negative errno. A map that reaches a limit says so on the page. */
int maps_write(const struct page *page);

/* page_style.c */
extern const char page_style[];

/* page_html.c */
/* A page is assembled in memory, so that a failure leaves no partial file. */
struct html_draft {
	FILE *out;
	char *bytes;
	size_t size;
};

/* Writes the head, with @style after the common one. Returns false if memory runs out. */
bool html_begin(struct html_draft *draft, const char *subject, const char *kind, const char *style);
/* Saves the page, unless @path is NULL, and frees the draft. */
enum exit_status html_finish(struct html_draft *draft, const char *path);
/* Like fprintf(), but escapes every string argument, so that it is safe in text and in attributes.
 * It supports only %s and %lu. The latter takes a uint64_t or size_t, and adds thousands
 * separators. */
void html(FILE *out, const char *format, ...) __attribute__((format(printf, 2, 3)));
void html_time(FILE *out, int64_t seconds);
/* As "FILE:LINE", without the directories. */
void html_place(FILE *out, const struct xdpcls_site *site);
/* The text, with its chain and its comment. */
void html_rule(FILE *out, const struct xdpcls_site *site);
/* Folds a long list after its first entries. Call it before each entry. */
void html_fold(FILE *out, size_t index, size_t count);
void html_fold_end(FILE *out, size_t count);

static inline const char *file_name(const char *path)
{
	return strcmp(path, "-") != 0 ? basename(path) : "standard input";
}
