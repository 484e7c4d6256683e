#include "loader/cli/summary.h"

#define APPEND(phrase, ...)                             \
	snprintf((phrase).text + strlen((phrase).text), \
		 sizeof((phrase).text) - strlen((phrase).text), __VA_ARGS__)

static void rates_append(struct phrase *phrase, const struct summary *summary,
			 struct xdpcls_count count, const char *mark)
{
	if (summary->seconds > 0)
		APPEND(*phrase, ", %s%s packets/s, %s%s bits/s", mark,
		       figure_of((double)count.packets / summary->seconds, true).text, mark,
		       figure_of(8 * (double)count.bytes / summary->seconds, true).text);
}

struct phrase summary_extent(const struct summary *summary)
{
	const struct xdpcls_traffic_report *report = summary->report;
	const char *mark = summary_is_estimated(summary) ? "~" : "";
	struct phrase phrase = { "" };

	APPEND(phrase, "%s%s packet%s", mark, figure_of((double)report->count.packets, true).text,
	       report->count.packets == 1 ? "" : "s");
	if (summary->seconds >= 0.5)
		APPEND(phrase, " in %.1f s", summary->seconds);
	else if (summary->seconds > 0)
		APPEND(phrase, " in %.3g ms", summary->seconds * 1000);
	if (*mark)
		APPEND(phrase, ", estimated from %s samples",
		       figure_of((double)report->samples, true).text);
	return phrase;
}

const char *part_title(const struct summary *summary, const struct xdpcls_traffic_part *part)
{
	static const char *const titles[] = {
		"captured",
		[XDPCLS_DROP] = "dropped",
		[XDPCLS_ACCEPT] = "passed",
		[XDPCLS_ANSWER] = "answered",
		[XDPCLS_REDIRECT] = "forwarded",
	};

	if (summary->monitors && part->verdict == XDPCLS_DROP)
		return "would drop";
	return titles[part->verdict];
}

struct phrase part_extent(const struct summary *summary, const struct xdpcls_traffic_part *part)
{
	struct phrase phrase = { "" };

	APPEND(phrase, "%s of the packets",
	       share_of(part->count.packets, summary->report->count.packets).text);
	rates_append(&phrase, summary, part->count,
		     part->samples != part->count.packets ? "~" : "");
	return phrase;
}

static bool row_stands_out(const struct xdpcls_traffic_row *row,
			   const struct xdpcls_traffic_table *table,
			   const struct xdpcls_traffic_part *part)
{
	const double packets = (double)row->count.packets;
	const double average = (double)table->count.packets / (double)table->n_values;

	return packets >= (double)part->count.packets / (packets >= 10 * average ? 400 : 100);
}

size_t table_rows_shown(const struct summary *summary, const struct xdpcls_traffic_table *table,
			const struct xdpcls_traffic_part *part, size_t most)
{
	size_t rows = 0;

	if (table->is_whole || summary->all_rows || table->n_values <= most)
		return table->n_rows;
	while (rows < table->n_rows && rows < most &&
	       row_stands_out(&table->rows[rows], table, part))
		rows++;
	/* The last row says more than "1 other". */
	return rows + (rows + 1 == table->n_values && rows < table->n_rows);
}

bool table_rest(const struct xdpcls_traffic_table *table, size_t shown,
		struct xdpcls_traffic_row *rest)
{
	const uint64_t others = table->n_values - shown;

	if (!others)
		return false;
	rest->count = table->count;
	for (size_t i = 0; i < shown; i++) {
		rest->count.packets -= table->rows[i].count.packets;
		rest->count.bytes -= table->rows[i].count.bytes;
	}
	snprintf(rest->value, sizeof(rest->value), "%" PRIu64 "%s %s%s", others,
		 table->estimated ? "+" : "", shown ? "other" : "different",
		 shown && (others > 1 || table->estimated) ? "s" : "");
	return true;
}
