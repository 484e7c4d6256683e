#include "loader/cli/monitor/traffic_view.h"

#define ROWS_MAX 10

static void view_fail(struct traffic_view *view, const struct invocation *call)
{
	const char *why = xdpcls_diag_text(call->diag);

	traffic_view_close(view);
	snprintf(view->failure, sizeof(view->failure), "waiting: %.*s", (int)strcspn(why, "\n"),
		 why);
}

void traffic_view_take(struct traffic_view *view, const struct invocation *call)
{
	if (sampling_take(&view->sampling, call->diag))
		view_fail(view, call);
}

void traffic_view_turn(struct traffic_view *view, const struct invocation *call)
{
	struct sampling *sampling = &view->sampling;
	int result;

	xdpcls_traffic_free(view->shown);
	view->shown = NULL;
	*view->failure = '\0';
	if (!sampling->traffic) {
		result = sampling_open(sampling, call, (struct xdpcls_sampler_opts){ 0 });
	} else {
		result = sampling_take(sampling, call->diag);
		result = result ?:
				  sampling_summarise(sampling, ROWS_MAX, &view->summary, call->diag);
		result = result ?: sampling_restart(sampling, &view->shown, call->diag);
	}
	if (result)
		view_fail(view, call);
}

void traffic_view_close(struct traffic_view *view)
{
	sampling_close(&view->sampling);
	xdpcls_traffic_free(view->shown);
	*view = (struct traffic_view){ 0 };
}

struct view_line traffic_view_status(const struct traffic_view *view)
{
	struct view_line line = { "sampling" };

	if (*view->failure)
		snprintf(line.text, sizeof(line.text), "%s", view->failure);
	else if (view->shown)
		snprintf(line.text, sizeof(line.text), "%s%s", summary_extent(&view->summary).text,
			 view->summary.lost ? "; some were lost" : "");
	return line;
}

/* Returns false if the entry does not fit. The first is added all the same. */
static bool entry_add(struct view_line *line, size_t width, bool is_first,
		      const struct xdpcls_traffic_row *row, const struct xdpcls_traffic_part *part)
{
	const size_t length = strlen(line->text);
	const int added = snprintf(line->text + length, sizeof(line->text) - length, "%s%s (%s)",
				   is_first ? "" : ", ", row->value,
				   share_of(row->count.packets, part->count.packets).text);

	if (is_first || length + added <= width)
		return true;
	line->text[length] = '\0';
	return false;
}

static void table_line(const struct summary *summary, const struct xdpcls_traffic_table *table,
		       const struct xdpcls_traffic_part *part, size_t width, struct view_line *line)
{
	const size_t shown = table_rows_shown(summary, table, part, ROWS_MAX);
	struct xdpcls_traffic_row rest;

	snprintf(line->text, sizeof(line->text), " %-21s", table->title);
	for (size_t i = 0; i < shown; i++)
		if (!entry_add(line, width, !i, &table->rows[i], part))
			return;
	if (table_rest(table, shown, &rest))
		entry_add(line, width, !shown, &rest, part);
}

bool traffic_view_line(const struct traffic_view *view, size_t index, size_t width,
		       struct view_line *line)
{
	const struct summary *summary = &view->summary;

	*line = (struct view_line){ 0 };
	width = width < sizeof(line->text) ? width : sizeof(line->text) - 1;
	for (size_t i = 0; view->shown && i < summary->report->n_parts; i++) {
		const struct xdpcls_traffic_part *part = &summary->report->parts[i];

		if (!index--) {
			line->is_heading = true;
			snprintf(line->text, sizeof(line->text), "%s: %s",
				 part_title(summary, part), part_extent(summary, part).text);
			return true;
		}
		for (size_t table = 0; table < part->n_tables; table++) {
			if (part->tables[table].n_rows && !index--) {
				table_line(summary, &part->tables[table], part, width, line);
				return true;
			}
		}
	}
	return false;
}
