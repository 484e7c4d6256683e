/* The results of "bench". loader/cli/commands/bench.c prints them, and plot.c draws them. */
#pragma once

#include "loader/cli/cli.h"

struct bench_row {
	char *engine;  /* with its knobs */
	char *refusal; /* NULL if it was measured */
	struct xdpcls_measure measure;
	struct xdpcls_update_measure updates; /* replaces .measure, with --updates */
};

struct bench_rows {
	struct bench_row *at;
	size_t count;
	bool of_updates;
};

static inline double bytes_per_rule(const struct xdpcls_measure *measure)
{
	return (double)measure->bytes / (double)(measure->rules ? measure->rules : 1);
}

/* Writes an SVG of speed against memory. Returns false if memory runs out. */
bool plot_write(FILE *file, const char *title, const struct bench_rows *rows);
