/* Settings, progress and printing shared by check, diff and convert --minimize. */
#pragma once

#include "loader/cli/cli.h"

/* The settings of a command that analyses. */
struct analysis_settings {
	const char *iif, *html, *packets;
	uint64_t max_listed;
	bool conflicts, by_rule, minimize, ignore_counters, drop_additions;
};

/* Returns options that show a long run's progress on standard error, until progress_end(). */
struct xdpcls_analysis_opts analysis_opts_of(const struct invocation *call,
					     const struct analysis_settings *settings);
void progress_end(void);

void print_string(const char *text);
/* As "FILE:LINE". */
void print_site_place(const struct xdpcls_site *site);
/* A line: "  LABEL FILE:LINE: TEXT". */
void print_site(const char *label, const struct xdpcls_site *site);

/* These return JSON null for NULL, and for a site with no chain. */
json_t *json_of_string(const char *text);
json_t *json_of_site(const struct xdpcls_site *site);
json_t *json_of_sites(struct xdpcls_sites sites);

static inline const char *plural(size_t count)
{
	return count == 1 ? "" : "s";
}
