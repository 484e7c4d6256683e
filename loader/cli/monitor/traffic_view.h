/* The view of the traffic in "top". It samples only while it is open. */
#pragma once

#include "loader/cli/monitor/sampling.h"

#define VIEW_LINE_BYTES 512

/* Starts zeroed, and closed. */
struct traffic_view {
	struct sampling sampling;
	struct xdpcls_traffic *shown; /* of the latest interval; it holds .summary's report */
	struct summary summary;
	char failure[VIEW_LINE_BYTES];
};

/* Takes the samples that are waiting. */
void traffic_view_take(struct traffic_view *view, const struct invocation *call);
/* Ends an interval. Opens the view if it is closed, as it is after a failure. */
void traffic_view_turn(struct traffic_view *view, const struct invocation *call);
void traffic_view_close(struct traffic_view *view);

struct view_line {
	char text[VIEW_LINE_BYTES];
	bool is_heading;
};

/* What stands below the title. */
struct view_line traffic_view_status(const struct traffic_view *view);
/* Fills in a @line of whole entries, up to @width columns. Returns false past the last. */
bool traffic_view_line(const struct traffic_view *view, size_t index, size_t width,
		       struct view_line *line);
