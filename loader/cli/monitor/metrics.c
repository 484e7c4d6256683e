/* Prometheus's text format. A counter's labels hold only what a reload keeps, so a rule's number
 * and line are in xdpcls_rule_info, which shares the label "id" with it. */
#include "loader/cli/monitor/metrics.h"

#include <stdlib.h>

#define LABEL_MAX_BYTES 256

struct exported_rule {
	uint64_t id;
	uint32_t number;
};

struct page {
	FILE *out;
	const struct exporter *exporter;
	const struct xdpcls_stats *stats;
	char metric[64];
	bool failed;
};

static const struct tally_family {
	enum xdpcls_tally_kind kind;
	const char *name, *label, *help;
} tally_families[] = {
	{ XDPCLS_TALLY_RULE, "rule", "chain", "that a rule counted." },
	{ XDPCLS_TALLY_POLICY, "chain_policy", "chain", "that no rule of a base chain decided." },
	{ XDPCLS_TALLY_COUNTER, "named", "counter", "that a named counter counted." },
	{ XDPCLS_TALLY_REASON, "reason", "reason",
	  "that were malformed, met no chain or a synproxy, or passed only for --monitor." },
};

static int by_id(const void *left, const void *right)
{
	const struct exported_rule *a = left, *b = right;

	return (a->id > b->id) - (a->id < b->id);
}

static bool had_series(const struct exporter *exporter, const struct exported_rule *rule)
{
	return exporter->n_rules &&
	       bsearch(rule, exporter->rules, exporter->n_rules, sizeof(*rule), by_id);
}

static bool is_marked(const struct xdpcls_image *image, uint32_t number)
{
	struct xdpcls_rule rule = { .size = sizeof(rule) };

	return xdpcls_image_rule(image, number, &rule) &&
	       (*rule.comment || memmem(rule.text, rule.text_length, "counter", 7));
}

static size_t rules_count(const struct xdpcls_stats *stats)
{
	struct xdpcls_tally tally = { .size = sizeof(tally) };
	size_t count = 0;

	for (size_t i = 0; stats && xdpcls_stats_tally(stats, i, &tally) && tally.rule; i++)
		count += tally.id != 0;
	return count;
}

/* Chooses the rules that get series, preferring those that had them before. Choosing by traffic
 * would make series come and go. */
static bool rules_choose(struct exporter *exporter, size_t total)
{
	const size_t room = total < exporter->most_rules ? total : exporter->most_rules;
	struct exported_rule *chosen = calloc(room + 1, sizeof(*chosen));
	struct xdpcls_tally tally = { .size = sizeof(tally) };
	const struct xdpcls_stats *stats = exporter->stats;
	size_t count = 0;

	if (!chosen)
		return false;
	for (int newcomers = 0; newcomers <= 1; newcomers++) {
		for (size_t i = 0;
		     count < room && xdpcls_stats_tally(stats, i, &tally) && tally.rule; i++) {
			const struct exported_rule rule = { tally.id, tally.rule };

			if (rule.id && had_series(exporter, &rule) != newcomers &&
			    (!newcomers || room == total ||
			     is_marked(xdpcls_stats_image(stats), rule.number)))
				chosen[count++] = rule;
		}
	}
	qsort(chosen, count, sizeof(*chosen), by_id);
	free(exporter->rules);
	exporter->rules = chosen;
	exporter->n_rules = count;
	return true;
}

static void family_begin(struct page *page, const char *name, const char *type, const char *help)
{
	snprintf(page->metric, sizeof(page->metric), "xdpcls_%s", name);
	fprintf(page->out, "# HELP %s %s\n# TYPE %s %s\n", page->metric, help, page->metric, type);
}

/* The label is "name" because Prometheus reserves "instance" for the target. */
static void sample_begin(struct page *page)
{
	fprintf(page->out, "%s{name=\"%s\"", page->metric, page->exporter->call->name ?: "default");
}

static void label_bytes(struct page *page, const char *name, const char *text, size_t length)
{
	json_t *valid = json_text(text, length < LABEL_MAX_BYTES ? length : LABEL_MAX_BYTES);

	page->failed |= !valid;
	fprintf(page->out, ",%s=\"", name);
	for (const char *at = json_string_value(valid); at && *at; at++) {
		if (*at == '\\' || *at == '"' || *at == '\n')
			putc_unlocked('\\', page->out);
		putc_unlocked(*at == '\n' ? 'n' : *at, page->out);
	}
	putc_unlocked('"', page->out);
	json_decref(valid);
}

static void label(struct page *page, const char *name, const char *text)
{
	label_bytes(page, name, text, strlen(text));
}

static void label_id(struct page *page, uint64_t id)
{
	fprintf(page->out, ",id=\"%016" PRIx64 "\"", id);
}

static void sample_end(struct page *page, uint64_t value)
{
	fprintf(page->out, "} %" PRIu64 "\n", value);
}

static void write_single(struct page *page, const char *name, const char *type, const char *help,
			 uint64_t value)
{
	family_begin(page, name, type, help);
	sample_begin(page);
	sample_end(page, value);
}

static void write_tally(struct page *page, const struct tally_family *family, size_t index,
			bool in_bytes)
{
	struct xdpcls_tally tally = { .size = sizeof(tally) };
	struct xdpcls_rule rule = { .size = sizeof(rule) };

	if (!xdpcls_stats_tally(page->stats, index, &tally) || tally.kind != family->kind)
		return;
	sample_begin(page);
	if (tally.kind != XDPCLS_TALLY_REASON)
		label_id(page, tally.id);
	label(page, family->label, tally.name);
	if (tally.verdict)
		label(page, "verdict", tally.verdict);
	if (tally.rule && xdpcls_image_rule(xdpcls_stats_image(page->stats), tally.rule, &rule) &&
	    *rule.comment)
		label(page, "comment", rule.comment);
	sample_end(page, in_bytes ? tally.count.bytes : tally.count.packets);
}

static void write_tallies(struct page *page, const struct tally_family *family, bool in_bytes)
{
	const struct xdpcls_image *image = xdpcls_stats_image(page->stats);
	struct xdpcls_image_info info = { .size = sizeof(info) };
	struct xdpcls_tally tally = { .size = sizeof(tally) };
	char name[48], help[128];

	snprintf(name, sizeof(name), "%s_%s_total", family->name, in_bytes ? "bytes" : "packets");
	snprintf(help, sizeof(help), "%s %s", in_bytes ? "Bytes of packets" : "Packets",
		 family->help);
	family_begin(page, name, "counter", help);
	if (family->kind == XDPCLS_TALLY_RULE) {
		for (size_t i = 0; i < page->exporter->n_rules; i++)
			write_tally(page, family, page->exporter->rules[i].number - 1, in_bytes);
		return;
	}
	if (image)
		xdpcls_image_describe(image, &info);
	for (size_t i = info.rules; xdpcls_stats_tally(page->stats, i, &tally); i++)
		write_tally(page, family, i, in_bytes);
}

static void write_rule_info(struct page *page)
{
	struct xdpcls_rule rule = { .size = sizeof(rule) };

	family_begin(page, "rule_info", "gauge", "Where a rule stands now, and its text.");
	for (size_t i = 0; i < page->exporter->n_rules; i++) {
		const struct exported_rule *each = &page->exporter->rules[i];

		xdpcls_image_rule(xdpcls_stats_image(page->stats), each->number, &rule);
		sample_begin(page);
		label_id(page, each->id);
		fprintf(page->out, ",rule=\"%u\",line=\"%" PRIu64 "\"", each->number, rule.line);
		label(page, "file", rule.file);
		label_bytes(page, "text", rule.text, rule.text_length);
		sample_end(page, 1);
	}
}

static void write_sets(struct page *page, const char *metric, const char *help, bool most)
{
	struct xdpcls_static_set fixed = { .size = sizeof(fixed) };
	struct xdpcls_set_count set;
	const char *name;

	family_begin(page, metric, "gauge", help);
	for (size_t i = 0; (name = xdpcls_stats_set(page->stats, i, &set)); i++) {
		sample_begin(page);
		label_id(page, xdpcls_stats_set_id(page->stats, i));
		label(page, "set", name);
		sample_end(page, most ? set.most_elements : set.elements);
	}
	for (size_t i = 0; xdpcls_stats_static_set(page->stats, i, &fixed); i++) {
		if (most && !fixed.most_elements)
			continue;
		sample_begin(page);
		label_id(page, fixed.id);
		label(page, "set", fixed.name);
		sample_end(page, most ? fixed.most_elements : fixed.elements);
	}
}

static void write_verdicts(struct page *page, const char *metric, const char *help, bool in_bytes)
{
	family_begin(page, metric, "counter", help);
	for (enum xdpcls_verdict verdict = XDPCLS_DROP; verdict <= XDPCLS_REDIRECT; verdict++) {
		const struct xdpcls_count count = xdpcls_stats_verdict(page->stats, verdict);

		sample_begin(page);
		label(page, "verdict", xdpcls_verdict_name(verdict));
		sample_end(page, in_bytes ? count.bytes : count.packets);
	}
}

static void write_interfaces(struct page *page, const char *metric, const char *help, bool in_bytes)
{
	struct xdpcls_interface_count interface = { .size = sizeof(interface) };

	family_begin(page, metric, "counter", help);
	for (size_t i = 0; xdpcls_stats_interface(page->stats, i, &interface); i++) {
		/* The series of an interface end when the instance leaves it. */
		if (!interface.name && interface.ifindex)
			continue;
		for (enum xdpcls_verdict verdict = XDPCLS_DROP; verdict <= XDPCLS_REDIRECT;
		     verdict++) {
			const struct xdpcls_count count = interface.verdicts[verdict];

			sample_begin(page);
			label(page, "interface", interface.name ?: "");
			fprintf(page->out, ",ifindex=\"%" PRIu64 "\"", interface.ifindex);
			label(page, "verdict", xdpcls_verdict_name(verdict));
			sample_end(page, in_bytes ? count.bytes : count.packets);
		}
	}
}

static void write_caches(struct page *page, const char *metric, const char *help, bool hits)
{
	struct xdpcls_cache_count count;
	const char *name;

	family_begin(page, metric, "counter", help);
	for (size_t i = 0; (name = xdpcls_stats_cache(page->stats, i, &count)); i++) {
		sample_begin(page);
		label(page, "cache", name);
		sample_end(page, hits ? count.hits : count.misses);
	}
}

static void write_events(struct page *page)
{
	uint64_t packets;
	const char *name;

	family_begin(page, "events_total", "counter",
		     "Packets that were logged, were not, or found a set full.");
	for (size_t i = 0; (name = xdpcls_stats_event(page->stats, i, &packets)); i++) {
		sample_begin(page);
		label(page, "event", name);
		sample_end(page, packets);
	}
}

static void write_counters(struct page *page)
{
	const struct xdpcls_count total = xdpcls_stats_total(page->stats);

	write_single(page, "packets_total", "counter", "Every frame since the first load.",
		     total.packets);
	write_single(page, "bytes_total", "counter", "Bytes of every frame since the first load.",
		     total.bytes);
	write_verdicts(page, "verdict_packets_total", "Frames by their verdict.", false);
	write_verdicts(page, "verdict_bytes_total", "Bytes of frames by their verdict.", true);
	write_interfaces(page, "interface_packets_total", "Frames by interface and verdict.",
			 false);
	write_interfaces(page, "interface_bytes_total", "Bytes of frames by interface and verdict.",
			 true);
	for (size_t i = 0; i < sizeof(tally_families) / sizeof(*tally_families); i++) {
		write_tallies(page, &tally_families[i], false);
		write_tallies(page, &tally_families[i], true);
	}
	write_rule_info(page);
	write_sets(page, "set_elements", "Elements in a named set or map.", false);
	write_sets(page, "set_capacity_elements", "Elements that a set can hold.", true);
	write_caches(page, "cache_hits_total", "Lookups that a cache answered.", true);
	write_caches(page, "cache_misses_total", "Lookups that a cache did not answer.", false);
	write_events(page);
}

static void write_seconds(struct page *page, const char *name, const char *help, uint64_t ns)
{
	family_begin(page, name, "gauge", help);
	sample_begin(page);
	fprintf(page->out, "} %.9g\n", (double)ns / 1e9);
}

static void write_state(struct page *page)
{
	struct xdpcls_running_state state = { .size = sizeof(state), .knows_attachments = true };

	if (page->stats)
		xdpcls_stats_state(page->stats, &state);
	if (state.knows_attachments)
		write_single(page, "attached_interfaces", "gauge",
			     "Interfaces that the instance is attached to.", state.attachments);
	write_single(page, "monitoring", "gauge",
		     "1 if --monitor passes what the policy would drop.", state.monitors);
	write_single(page, "on_trial", "gauge",
		     "1 if the policy will be undone unless it is confirmed.",
		     state.confirm_within_ns > 0);
	write_seconds(page, "trial_remaining_seconds", "Time left to confirm the policy.",
		      state.confirm_within_ns);
	write_single(page, "shadow_loaded", "gauge", "1 if a shadow runs beside the policy.",
		     state.has_shadow);
	if (state.leased)
		write_seconds(
			page, "offload_lease_seconds",
			"Time left of the lease. At 0 the copy of the firewall drops nothing.",
			state.lease_ns);
}

int stats_refresh_all(const struct invocation *call, struct xdpcls_stats **stats)
{
	const struct xdpcls_watch_opts opts = { .size = sizeof(opts), .with_interfaces = true };

	return xdpcls_stats_refresh(call->instance, stats, &opts, call->diag);
}

bool metrics_write(struct exporter *exporter, FILE *out)
{
	struct page page = { out, exporter, exporter->stats };
	const bool loaded = page.stats && xdpcls_stats_image(page.stats);
	const size_t rules = rules_count(page.stats);

	if (!rules_choose(exporter, rules))
		return false;
	write_single(&page, "policy_loaded", "gauge", "1 if a policy is in force.", loaded);
	if (loaded) {
		write_single(&page, "policy_load_timestamp_seconds", "gauge",
			     "When the policy was loaded.", xdpcls_stats_loaded_at(page.stats));
		write_single(&page, "rules", "gauge", "Rules in the policy.", rules);
		write_single(&page, "rules_without_series", "gauge",
			     "Rules that --max-rules leaves out.", rules - exporter->n_rules);
	}
	write_state(&page);
	if (page.stats)
		write_counters(&page);
	return !page.failed;
}

void exporter_free(struct exporter *exporter)
{
	xdpcls_stats_free(exporter->stats);
	free(exporter->rules);
}
