/* A report of the traffic, and the words that its text, its page and the view in "top" share. */
#pragma once

#include "loader/cli/figures.h"

struct summary {
	const struct xdpcls_traffic_report *report;
	const char *file; /* NULL for live traffic */
	double seconds;
	uint64_t lost; /* samples */
	bool monitors; /* the policy passes what it would drop */
	bool all_rows; /* are to be shown, however small */
};

struct phrase {
	char text[160];
};

/* Whether the counts are scaled up from samples. */
static inline bool summary_is_estimated(const struct summary *summary)
{
	return summary->report->samples != summary->report->count.packets;
}

/* As "~1.20M packets in 5.0 s, estimated from 50.0k samples". */
struct phrase summary_extent(const struct summary *summary);
/* As "dropped". */
const char *part_title(const struct summary *summary, const struct xdpcls_traffic_part *part);
/* As "92.0% of the packets, ~221k packets/s, ~2.05G bits/s". */
struct phrase part_extent(const struct summary *summary, const struct xdpcls_traffic_part *part);

/* How many rows to show: about @most at most. In a longer table, each has a hundredth of the part's
 * packets, or a quarter of that and ten times the average. */
size_t table_rows_shown(const struct summary *summary, const struct xdpcls_traffic_table *table,
			const struct xdpcls_traffic_part *part, size_t most);
/* Sums up what follows the first @shown rows, as "1234 others". False if nothing does. */
bool table_rest(const struct xdpcls_traffic_table *table, size_t shown,
		struct xdpcls_traffic_row *rest);
