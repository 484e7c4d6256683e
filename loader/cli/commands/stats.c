#include "loader/cli/monitor/metrics.h"

#define COUNT_JSON "\"packets\": %" PRIu64 ", \"bytes\": %" PRIu64 "}"
#define COUNT_COLUMNS " %14" PRIu64 " %17" PRIu64 "  "

static struct settings {
	bool prometheus;
	const char *listen;
	uint64_t most_rules;
} settings;

typedef const char *named_count(const struct xdpcls_stats *stats, size_t index,
				struct xdpcls_count *count);

static bool rule_at(const struct xdpcls_stats *stats, uint32_t number, struct xdpcls_rule *rule,
		    struct xdpcls_count *count)
{
	const struct xdpcls_image *image = xdpcls_stats_image(stats);

	*count = xdpcls_stats_rule(stats, number);
	return image && xdpcls_image_rule(image, number, rule);
}

static void print_json_named(const struct xdpcls_stats *stats, const char *key, named_count *next)
{
	struct xdpcls_count count;
	const char *name;

	for (size_t i = 0; (name = next(stats, i, &count)); i++) {
		printf("%s\n    {\"%s\": ", i ? "," : "", key);
		print_json_text(name, strlen(name));
		printf(", " COUNT_JSON, count.packets, count.bytes);
	}
}

static void print_json_caches(const struct xdpcls_stats *stats)
{
	struct xdpcls_cache_count count;
	const char *name;

	for (size_t i = 0; (name = xdpcls_stats_cache(stats, i, &count)); i++)
		printf("%s\n    {\"cache\": \"%s\", \"hits\": %" PRIu64 ", \"misses\": %" PRIu64
		       "}",
		       i ? "," : "", name, count.hits, count.misses);
}

static void print_caches(const struct xdpcls_stats *stats)
{
	struct xdpcls_cache_count count;
	const char *name;

	for (size_t i = 0; (name = xdpcls_stats_cache(stats, i, &count)); i++)
		if (count.hits || count.misses)
			printf("cache of %s: %" PRIu64 " hits, %" PRIu64 " misses\n", name,
			       count.hits, count.misses);
}

/* @counts is indexed by verdict. */
static void print_json_verdicts(const struct xdpcls_count *counts)
{
	for (enum xdpcls_verdict verdict = XDPCLS_DROP; verdict <= XDPCLS_REDIRECT; verdict++)
		printf("%s\"%s\": {" COUNT_JSON, verdict == XDPCLS_DROP ? "\"verdicts\": {" : ", ",
		       xdpcls_verdict_name(verdict), counts[verdict].packets,
		       counts[verdict].bytes);
	putchar('}');
}

static void print_json_totals(const struct xdpcls_stats *stats)
{
	struct xdpcls_interface_count interface = { .size = sizeof(interface) };
	const struct xdpcls_count total = xdpcls_stats_total(stats);
	struct xdpcls_count counts[XDPCLS_REDIRECT + 1];

	for (enum xdpcls_verdict verdict = XDPCLS_DROP; verdict <= XDPCLS_REDIRECT; verdict++)
		counts[verdict] = xdpcls_stats_verdict(stats, verdict);
	printf("{\n  \"total\": {" COUNT_JSON ",\n  ", total.packets, total.bytes);
	print_json_verdicts(counts);
	fputs(",\n  \"interfaces\": [", stdout);
	for (size_t i = 0; xdpcls_stats_interface(stats, i, &interface); i++) {
		printf("%s\n    {\"interface\": ", i ? "," : "");
		if (interface.name)
			print_json_text(interface.name, strlen(interface.name));
		else
			fputs("null", stdout);
		printf(", \"ifindex\": %" PRIu64 ", ", interface.ifindex);
		print_json_verdicts(interface.verdicts);
		putchar('}');
	}
}

static void print_json_set(size_t index, const char *name, struct xdpcls_set_count set,
			   bool dynamic)
{
	printf("%s\n    {\"set\": ", index ? "," : "");
	print_json_text(name, strlen(name));
	printf(", \"dynamic\": %s, \"elements\": %" PRIu64 ", \"size\": %" PRIu64 ", " COUNT_JSON,
	       dynamic ? "true" : "false", set.elements, set.most_elements, set.counted.packets,
	       set.counted.bytes);
}

static void print_json_state(const struct xdpcls_stats *stats)
{
	struct xdpcls_static_set fixed = { .size = sizeof(fixed) };
	struct xdpcls_set_count set;
	uint64_t packets;
	const char *name;
	size_t n_live = 0;

	fputs("\n  ],\n  \"sets\": [", stdout);
	for (; (name = xdpcls_stats_set(stats, n_live, &set)); n_live++)
		print_json_set(n_live, name, set, true);
	for (size_t i = 0; xdpcls_stats_static_set(stats, i, &fixed); i++)
		print_json_set(n_live + i, fixed.name,
			       (struct xdpcls_set_count){ fixed.elements, fixed.most_elements },
			       false);
	fputs("\n  ],\n  \"events\": [", stdout);
	for (size_t i = 0; (name = xdpcls_stats_event(stats, i, &packets)); i++)
		printf("%s\n    {\"event\": \"%s\", \"packets\": %" PRIu64 "}", i ? "," : "", name,
		       packets);
}

static void print_state(const struct xdpcls_stats *stats)
{
	struct xdpcls_set_count set;
	uint64_t packets;
	const char *name;

	for (size_t i = 0; (name = xdpcls_stats_set(stats, i, &set)); i++) {
		fputs("set ", stdout);
		print_text(name, strlen(name));
		printf(": %" PRIu64 " of %" PRIu64 " elements", set.elements, set.most_elements);
		if (set.counted.packets)
			printf(", which counted %" PRIu64 " packets and %" PRIu64 " bytes",
			       set.counted.packets, set.counted.bytes);
		putchar('\n');
	}
	for (size_t i = 0; (name = xdpcls_stats_event(stats, i, &packets)); i++)
		if (packets)
			printf("%s: %" PRIu64 " packets\n", name, packets);
}

static void print_json_shadow(const struct xdpcls_stats *stats)
{
	json_t *shadow = shadow_json(xdpcls_stats_shadow(stats), stats);

	fputs("  \"shadow\": ", stdout);
	if (json_dumpf(shadow, stdout, JSON_ENCODE_ANY))
		fputs("null", stdout);
	json_decref(shadow);
}

static void print_shadow(const struct xdpcls_stats *stats)
{
	const struct xdpcls_shadow *shadow = xdpcls_stats_shadow(stats);
	char line[1024];

	if (!shadow)
		return;
	fputs("\nshadow: ", stdout);
	shadow_print(shadow);
	for (size_t i = 0; i < shadow->n_differences; i++) {
		const struct xdpcls_count count = shadow->differences[i].count;

		difference_describe(stats, &shadow->differences[i], line, sizeof(line));
		printf("%7s %7s" COUNT_COLUMNS, "shadow", "-", count.packets, count.bytes);
		print_text(line, strlen(line));
		putchar('\n');
	}
}

static void print_stats_json(const struct xdpcls_stats *stats)
{
	struct xdpcls_rule rule = { .size = sizeof(rule) };
	struct xdpcls_count count;

	print_json_totals(stats);
	fputs("\n  ],\n  \"rules\": [", stdout);
	for (uint32_t number = 1, shown = 0; rule_at(stats, number, &rule, &count); number++) {
		if (!rule.line)
			continue;
		print_json_rule_start(number, &rule, !shown++);
		printf(", " COUNT_JSON, count.packets, count.bytes);
	}
	fputs("\n  ],\n  \"policies\": [", stdout);
	print_json_named(stats, "chain", xdpcls_stats_policy);
	fputs("\n  ],\n  \"counters\": [", stdout);
	print_json_named(stats, "counter", xdpcls_stats_counter);
	fputs("\n  ],\n  \"reasons\": [", stdout);
	print_json_named(stats, "reason", xdpcls_stats_reason);
	fputs("\n  ],\n  \"caches\": [", stdout);
	print_json_caches(stats);
	print_json_state(stats);
	puts("\n  ],");
	print_json_shadow(stats);
	puts("\n}");
}

static void print_row(const char *label, struct xdpcls_count count, const char *text)
{
	printf("%7s %7s" COUNT_COLUMNS, label, "-", count.packets, count.bytes);
	print_text(text, strlen(text));
	putchar('\n');
}

static void print_verdicts(const struct xdpcls_stats *stats)
{
	fputs("verdicts:", stdout);
	for (enum xdpcls_verdict verdict = XDPCLS_DROP; verdict <= XDPCLS_REDIRECT; verdict++) {
		const uint64_t packets = xdpcls_stats_verdict(stats, verdict).packets;

		if (packets || verdict <= XDPCLS_ACCEPT)
			printf("%s %" PRIu64 " %s", verdict == XDPCLS_DROP ? "" : ",", packets,
			       xdpcls_verdict_name(verdict));
	}
	putchar('\n');
}

static void print_stats_table(const struct xdpcls_stats *stats)
{
	struct xdpcls_rule rule = { .size = sizeof(rule) };
	struct xdpcls_count count;
	const char *name;

	printf("%7s %7s %14s %17s  %s\n", "rule", "line", "packets", "bytes", "text");
	for (uint32_t number = 1; rule_at(stats, number, &rule, &count); number++) {
		if (!rule.line)
			continue;
		printf("%7u %7" PRIu64 COUNT_COLUMNS, number, rule.line, count.packets,
		       count.bytes);
		print_text(rule.text, rule.text_length);
		if (*rule.comment && !memmem(rule.text, rule.text_length, "comment \"", 9)) {
			fputs("  # ", stdout);
			print_text(rule.comment, strlen(rule.comment));
		}
		putchar('\n');
	}
	for (size_t i = 0; (name = xdpcls_stats_policy(stats, i, &count)); i++)
		print_row("policy", count, *name ? name : "no rule decided");
	for (size_t i = 0; (name = xdpcls_stats_counter(stats, i, &count)); i++)
		print_row("counter", count, name);
	for (size_t i = 0; (name = xdpcls_stats_reason(stats, i, &count)); i++)
		if (count.packets)
			print_row("reason", count, name);
	print_row("total", xdpcls_stats_total(stats), "every frame");
	print_verdicts(stats);
	print_caches(stats);
	print_state(stats);
	print_shadow(stats);
}

static enum exit_status print_metrics(struct exporter *exporter)
{
	const struct invocation *call = exporter->call;
	const int result = stats_refresh_all(call, &exporter->stats);

	if (!result && !metrics_write(exporter, stdout))
		return complain(EXIT_REFUSED, "out of memory");
	return conclude(call, result);
}

static enum exit_status run_exporter(const struct invocation *call)
{
	struct exporter exporter = { call, settings.most_rules ?: METRICS_RULES_DEFAULT };
	enum exit_status status;

	if (call->json)
		return complain(
			EXIT_BAD_INPUT,
			"--json and Prometheus's format exclude each other\n  help: leave one of them out");
	status = settings.listen ? metrics_serve(&exporter, settings.listen) :
				   print_metrics(&exporter);
	exporter_free(&exporter);
	return status;
}

static enum exit_status run_stats(struct invocation *call)
{
	struct xdpcls_stats *stats = NULL;
	int result;

	if (settings.prometheus || settings.listen)
		return run_exporter(call);
	if (settings.most_rules)
		return complain(
			EXIT_BAD_INPUT,
			"--max-rules limits only the metrics\n  help: add --prometheus or --listen");
	result = call->json ? stats_refresh_all(call, &stats) :
			      xdpcls_running_stats(call->instance, &stats, call->diag);
	if (result)
		return conclude(call, result);
	if (call->json)
		print_stats_json(stats);
	else
		print_stats_table(stats);
	xdpcls_stats_free(stats);
	return EXIT_DONE;
}

static const char *take_most_rules(void *field, const char *text)
{
	*(uint64_t *)field = UINT64_MAX;
	return strcmp(text, "all") != 0 && take_count(field, text) ? "a number above zero, or all" :
								     NULL;
}

static const struct option_row options[] = {
	{ "prometheus", NULL, OPTIONS_OWN, take_flag, offsetof(struct settings, prometheus),
	  "print Prometheus's text format" },
	{ "listen", "ADDR:PORT", OPTIONS_OWN, take_text, offsetof(struct settings, listen),
	  "serve that format at /metrics; a bare PORT is on loopback" },
	{ "max-rules", "N|all", OPTIONS_OWN, take_most_rules, offsetof(struct settings, most_rules),
	  "how many rules may have series of their own (1000)" },
	{ NULL },
};

const struct command command_stats = {
	.name = "stats",
	.operands = "",
	.summary = "print the counters",
	.option_groups = OPTIONS_JSON,
	.run = run_stats,
	.options = options,
	.settings = &settings,
};
