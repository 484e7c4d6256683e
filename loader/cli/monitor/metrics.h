/* The counters in Prometheus's text format, printed or served. */
#pragma once

#include "loader/cli/cli.h"

#define METRICS_RULES_DEFAULT 1000

/* Set .call and .most_rules, and zero the rest. */
struct exporter {
	const struct invocation *call;
	uint64_t most_rules; /* the most rules that get their own series */
	struct xdpcls_stats *stats;
	struct exported_rule *rules; /* of the latest scrape */
	size_t n_rules;
};

/* metrics.c */
/* Replaces *@stats, which may be NULL, with all that "stats" reports. */
int stats_refresh_all(const struct invocation *call, struct xdpcls_stats **stats);
/* Writes .stats, which is NULL if there is no instance. Returns false if memory runs out. */
bool metrics_write(struct exporter *exporter, FILE *out);
void exporter_free(struct exporter *exporter);

/* listen.c */
/* Serves /metrics on @address until a signal ends it. */
enum exit_status metrics_serve(struct exporter *exporter, const char *address);
