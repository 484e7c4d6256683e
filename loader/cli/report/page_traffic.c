/* The busiest and the unused rules, by a capture or by the running policy's counters. */
#include <errno.h>

#include "loader/cli/report/page.h"

#define BUSIEST_LISTED 25
#define UNUSED_LISTED 500

static int take_usage(struct page *page, const struct xdpcls_stats *stats)
{
	struct xdpcls_analysis_opts opts = page->opts;

	opts.max_listed = UNUSED_LISTED;
	page->n_frames = xdpcls_stats_total(stats).packets;
	page->loaded_at = xdpcls_stats_loaded_at(stats);
	return xdpcls_rules_usage(&page->usage, page->rules, stats, &opts, page->call->diag);
}

static int replay(struct xdpcls_classifier *classifier, struct xdpcls_packets *packets,
		  struct xdpcls_diag *diag)
{
	for (;;) {
		struct xdpcls_decision decision;
		const void *frame;
		size_t length;
		int result = xdpcls_packets_next(packets, &frame, &length, diag);

		if (result <= 0)
			return result;
		result = xdpcls_classifier_set_time(classifier, xdpcls_packets_elapsed_ns(packets),
						    diag);
		result = result ?: xdpcls_classify(classifier, frame, length, &decision, diag);
		if (result)
			return result;
	}
}

static enum exit_status count_capture(struct page *page, struct invocation *call)
{
	const struct xdpcls_classifier_opts opts = { .size = sizeof(opts),
						     .iif = page->settings->iif,
						     .userspace = true };
	struct xdpcls_classifier *classifier = NULL;
	struct xdpcls_packets *packets = NULL;
	struct xdpcls_stats *stats = NULL;
	enum exit_status status;
	int result = xdpcls_rules_compile(&call->image, page->rules, page->call->diag);

	if (result)
		return conclude(page->call, result);
	result = xdpcls_packets_open(&packets, page->settings->packets, call->diag);
	result = result ?: xdpcls_classifier_open(&classifier, call->image, &opts, call->diag);
	result = result ?: replay(classifier, packets, call->diag);
	result = result ?: xdpcls_classifier_stats(classifier, &stats, call->diag);
	status = result ? conclude(call, result) : conclude(page->call, take_usage(page, stats));
	xdpcls_stats_free(stats);
	xdpcls_classifier_close(classifier);
	xdpcls_packets_close(packets);
	return status;
}

/* Rules are usually checked on a host that does not run them, so missing counters are no
 * failure. */
static enum exit_status count_live(struct page *page)
{
	const struct invocation *call = page->call;
	struct xdpcls_stats *stats = NULL;
	int result = xdpcls_stats_refresh(call->instance, &stats, NULL, call->diag);
	const char *why = xdpcls_diag_text(call->diag);

	if (!result) {
		result = take_usage(page, stats);
		xdpcls_stats_free(stats);
		if (result != -ESTALE)
			return conclude(call, result);
		why = "these rules are not the running policy";
	}
	snprintf(page->why_no_counters, sizeof(page->why_no_counters), "%.*s",
		 (int)strcspn(why, "\n"), why);
	return EXIT_DONE;
}

enum exit_status traffic_count(struct page *page, struct invocation *call)
{
	return page->settings->packets ? count_capture(page, call) : count_live(page);
}

static void write_source(const struct page *page)
{
	FILE *out = page->out;

	if (page->settings->packets) {
		html(out, "<p>From the %lu frame%s of <code>%s</code>.", page->n_frames,
		     plural(page->n_frames), file_name(page->settings->packets));
	} else {
		html(out, "<p>From the live counters of instance <code>%s</code>, last loaded at ",
		     page->call->name ?: "default");
		html_time(out, page->loaded_at);
		html(out,
		     ". It has seen %lu frame%s, on all its interfaces. A rule counts from the load that brought it in.",
		     page->n_frames, plural(page->n_frames));
	}
	html(out, " A packet may count at several rules.</p>\n");
}

static void write_use(FILE *out, const struct xdpcls_use *use, uint64_t most_packets)
{
	struct xdpcls_site site = *use->site;

	/* A chain's counter outlasts a change of its policy, so it says nothing of the verdict. */
	if (!site.rule)
		site.text = "(no rule decided)";
	html(out, "<tr><td>%lu", use->count.packets);
	fprintf(out, "<span class=bar><i style=\"width:%.1f%%\"></i></span>",
		100.0 * use->count.packets / most_packets);
	html(out, "<td>%lu<td>", use->count.bytes);
	html_rule(out, &site);
	fputc('\n', out);
}

static void write_busiest(FILE *out, const struct xdpcls_usage *usage)
{
	uint64_t n_rules_left = usage->n_used;

	html(out, "<h3 id=busiest>Busiest rules</h3>\n");
	if (!usage->n_busiest) {
		html(out, "<p>No rule or chain has counted a packet.</p>\n");
		return;
	}
	html(out, "<table><thead><tr><th>Packets<th>Bytes<th>Rule<tbody>\n");
	for (size_t i = 0; i < usage->n_busiest && i < BUSIEST_LISTED; i++) {
		write_use(out, usage->busiest[i], usage->busiest[0]->count.packets);
		n_rules_left -= usage->busiest[i]->site->rule != 0;
	}
	html(out, "</table>\n");
	if (n_rules_left)
		html(out, "<p class=aside>Left out: %lu more rule%s that counted packets.</p>\n",
		     n_rules_left, plural(n_rules_left));
}

/* @sites are the first of @count. */
static void write_rules(FILE *out, const struct xdpcls_sites *sites, uint64_t count,
			const char *class)
{
	for (size_t i = 0; i < sites->count; i++) {
		html_fold(out, i, sites->count);
		html(out, "<div class=%s>", class);
		html_rule(out, sites->at[i]);
		html(out, "</div>\n");
	}
	html_fold_end(out, sites->count);
	if (count > sites->count)
		html(out, "<p class=aside>Left out: %lu more.</p>\n", count - sites->count);
}

static void write_uncounted(FILE *out, const struct xdpcls_usage *usage)
{
	if (!usage->n_uncounted)
		return;
	html(out,
	     "<h3 id=uncounted>Rules that act before they count <span class=count>%lu</span></h3>\n"
	     "<p>No packet got to the end of these, but they may be busy, as a meter is that nobody exceeds. "
	     "Put <code>counter</code> before the limit or statement to count what reaches it.</p>\n",
	     usage->n_uncounted);
	write_rules(out, &usage->uncounted, usage->n_uncounted, "uncounted");
}

static void write_unused(FILE *out, const struct xdpcls_usage *usage)
{
	html(out, "<h3 id=unused>Unused rules <span class=count>%lu</span></h3>\n<p>%s</p>\n",
	     usage->n_unused,
	     usage->n_unused ? "These counted no packet. Other traffic may still need them." :
			       "There are none.");
	write_rules(out, &usage->unused, usage->n_unused, "row");
}

void traffic_write(const struct page *page)
{
	FILE *out = page->out;

	html(out, "<section id=traffic><h2>Busiest and unused rules</h2>\n");
	if (page->usage) {
		write_source(page);
		write_busiest(out, page->usage);
		write_uncounted(out, page->usage);
		write_unused(out, page->usage);
	} else {
		html(out,
		     "<p>There are no counters to show: %s.</p>\n"
		     "<p>Add <code>--packets CAPTURE</code> to count a capture, which needs no privilege. "
		     "Or run the check as root where these rules are loaded, with <code>--name</code> if their instance has one.</p>\n",
		     page->why_no_counters);
	}
	html(out, "</section>\n");
}
