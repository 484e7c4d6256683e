#include "loader/cli/report/summary_page.h"

#include "loader/cli/report/page.h"

#define NS_PER_SECOND 1000000000

/* clang-format off */
static const char style[] =
	".figures { grid-template-columns: repeat(auto-fit, minmax(15rem, 1fr)) }\n"
	".figures a { border-left: 4px solid var(--tone) }\n"
	"h2 { color: var(--tone) } h2 .aside { display: inline-block; font-size: .95rem }\n"
	".tables { columns: 20rem; gap: 1rem }\n"
	".tables section { break-inside: avoid; margin-bottom: 1rem; padding: .7rem 1rem;\n"
	"  background: var(--card); border: 1px solid var(--line); border-radius: 8px }\n"
	".tables ol { margin: 0; padding: 0; list-style: none; font-variant-numeric: tabular-nums }\n"
	".tables li { display: grid; grid-template-columns: minmax(0, 1fr) 3.4rem 3.8rem;\n"
	"  align-items: baseline; margin-top: .3rem }\n"
	".tables li b, .tables li .count { text-align: right } .tables li b { font-weight: 600 }\n"
	".tables .bar { grid-column: 1 / -1; width: 100%; height: 5px }\n"
	".tables .bar i { margin-left: 0; background: var(--tone) }\n"
	".rest { --tone: var(--faint); color: var(--faint) }\n"
	".timeline { display: flex; align-items: flex-end; gap: 1px; height: 7rem;\n"
	"  border-top: 1px dashed var(--line); border-bottom: 1px solid var(--faint) }\n"
	".timeline i { flex: 1; background: var(--tone); opacity: .8 }\n"
	".timeline i:hover { opacity: 1 }\n"
	".ends { display: flex; justify-content: space-between; margin-bottom: 1.25rem }\n";
/* clang-format on */

static const char *tone_of(const struct xdpcls_traffic_part *part)
{
	if (part->verdict == XDPCLS_DROP)
		return "grave";
	return part->verdict && part->verdict != XDPCLS_ACCEPT ? "mild" : "calm";
}

static struct figure css_percent(uint64_t part, uint64_t whole)
{
	struct figure figure;

	snprintf(figure.text, sizeof(figure.text), "%.2f%%", 100 * (double)part / (double)whole);
	return figure;
}

static void write_row(FILE *out, const struct xdpcls_traffic_row *row, bool is_rest,
		      const struct xdpcls_traffic_part *part)
{
	html(out, "<li%s title=\"%lu packets, %lu bytes\">", is_rest ? " class=rest" : "",
	     row->count.packets, row->count.bytes);
	html(out, is_rest ? "<span>%s</span>" : "<code>%s</code>", row->value);
	html(out,
	     " <span class=count>%s</span> <b>%s</b><span class=bar><i style=\"width: %s\"></i></span>\n",
	     figure_of((double)row->count.packets, true).text,
	     share_of(row->count.packets, part->count.packets).text,
	     css_percent(row->count.packets, part->count.packets).text);
}

static void write_table(FILE *out, const struct xdpcls_traffic_table *table,
			const struct xdpcls_traffic_part *part, size_t shown)
{
	struct xdpcls_traffic_row rest;

	html(out, "<section><h4>%s</h4><ol>\n", table->title);
	for (size_t i = 0; i < shown; i++)
		write_row(out, &table->rows[i], false, part);
	if (table_rest(table, shown, &rest))
		write_row(out, &rest, true, part);
	html(out, "</ol></section>\n");
}

/* Each part has a scale of its own, or a flood would flatten the others. */
static void write_timeline(FILE *out, const struct xdpcls_traffic_report *report,
			   const struct xdpcls_traffic_part *part)
{
	const double seconds = (double)(report->last_ns - report->first_ns) / NS_PER_SECOND;
	const double slices_a_second = (double)report->n_slices / seconds;
	uint64_t peak = 0;

	for (size_t i = 0; i < report->n_slices; i++)
		peak = part->slices[i] > peak ? part->slices[i] : peak;
	html(out, "<p class=aside>Packets a second, with a peak of %s</p>\n",
	     figure_of((double)peak * slices_a_second, true).text);
	html(out, "<div class=timeline role=img aria-label=\"Packets a second over time\">\n");
	for (size_t i = 0; i < report->n_slices; i++)
		html(out, "<i style=\"height: %s\" title=\"%s packets/s\"></i>\n",
		     css_percent(part->slices[i], peak).text,
		     figure_of((double)part->slices[i] * slices_a_second, true).text);
	fprintf(out, "</div><div class=\"ends aside\"><span>0 s</span><span>%.1f s</span></div>\n",
		seconds);
}

static void write_part(FILE *out, const struct summary *summary, size_t index)
{
	const struct xdpcls_traffic_part *part = &summary->report->parts[index];

	html(out, "<div class=%s id=part%lu><h2>%s <span class=aside>%lu packets", tone_of(part),
	     index, part_title(summary, part), part->count.packets);
	if (part->samples != part->count.packets)
		html(out, ", estimated from %lu samples", part->samples);
	html(out, "</span></h2>\n");
	if (summary->report->n_slices > 1)
		write_timeline(out, summary->report, part);
	html(out, "<div class=tables>\n");
	for (const struct xdpcls_traffic_table *table = part->tables;
	     table < part->tables + part->n_tables; table++)
		if (table->n_rows)
			write_table(out, table, part,
				    table_rows_shown(summary, table, part, table->n_rows));
	html(out, "</div></div>\n");
}

static void write_header(FILE *out, const char *subject, const struct xdpcls_sampler_opts *filter,
			 const struct summary *summary)
{
	const struct xdpcls_traffic_report *report = summary->report;

	html(out, "<header><p class=kicker>Traffic</p><h1>%s</h1>\n<p class=aside>", subject);
	if (report->samples) {
		html_time(out, (int64_t)(report->first_ns / NS_PER_SECOND));
		html(out, " &middot; ");
	}
	html(out, "%s", summary_extent(summary).text);
	if (summary->lost)
		html(out, " &middot; %lu samples were lost", summary->lost);
	if (filter->verdict)
		html(out, " &middot; only <code>%s</code>", xdpcls_verdict_name(filter->verdict));
	if (filter->rule)
		html(out, " &middot; only rule %lu", (uint64_t)filter->rule);
	if (filter->differing)
		html(out, " &middot; only what the shadow would decide otherwise");
	if (filter->interface)
		html(out, " &middot; only from <code>%s</code>", filter->interface);
	if (filter->expression)
		html(out, " &middot; only <code>%s</code>", filter->expression);
	html(out, "</p>\n<div class=figures>\n");
	for (size_t i = 0; i < report->n_parts; i++)
		html(out, "<a class=%s href=\"#part%lu\"><b>%s</b> %s</a>\n",
		     tone_of(&report->parts[i]), i, part_title(summary, &report->parts[i]),
		     part_extent(summary, &report->parts[i]).text);
	html(out, "</div></header>\n");
}

enum exit_status summary_page_write(const char *path, const struct invocation *call,
				    const struct summary *summary)
{
	const char *subject = summary->file ? file_name(summary->file) : call->name ?: "default";
	struct html_draft draft;

	if (!html_begin(&draft, subject, "traffic", style))
		return complain(EXIT_REFUSED, "out of memory");
	write_header(draft.out, subject, &call->sampler, summary);
	html(draft.out, "<main>\n");
	for (size_t i = 0; i < summary->report->n_parts; i++)
		write_part(draft.out, summary, i);
	html(draft.out, "</main>\n");
	return html_finish(&draft, path);
}
