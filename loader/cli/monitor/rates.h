/* Computes packet and bit rates for "top", from two readings of the counters. */
#pragma once

#include "loader/cli/cli.h"

enum rate_order {
	BY_PACKETS,
	BY_BITS,
	BY_TOTAL,
	BY_RULE,
	RATE_ORDERS
};

extern const char *const rate_order_names[RATE_ORDERS];

struct rate {
	uint64_t id;
	struct xdpcls_count count;
	double packets, bits; /* per second */
};

/* Starts zeroed. */
struct rates {
	struct xdpcls_stats *stats; /* NULL if the latest reading failed */
	double read_at;		    /* by seconds_now() */
	double seconds;		    /* since the reading before, or 0 if there was none */
	struct rate total;
	struct rate *at; /* by tally */
	size_t count;
	const struct rate **shown; /* rules, policies and named counters, in order */
	size_t n_shown;
	struct rate differing;	  /* all that a shadow would decide otherwise */
	struct rate *differences; /* in the order of xdpcls_stats_shadow() */
	size_t n_differences;
};

/* What a rate belongs to, for display. */
struct rate_row {
	struct xdpcls_tally tally;
	struct xdpcls_rule rule; /* zero unless the tally is a rule's */
	const char *kind;
};

#define RATE_LINE_BYTES 1024
#define RATE_COLUMNS "%8s %7s %9s %9s %9s  "

double seconds_now(void);
/* Returns 0 or a negative errno. Exits if memory runs out. */
int rates_read(struct rates *rates, const struct invocation *call);
void rates_sort(struct rates *rates, enum rate_order order);
void rates_free(struct rates *rates);

struct rate_row rate_row(const struct rates *rates, const struct rate *rate);
/* Formats the figures of RATE_COLUMNS, then the description. User text in it is not escaped. */
void rate_line(const struct rates *rates, const struct rate *rate, char line[RATE_LINE_BYTES]);
/* The same for a difference, or for .differing. */
void difference_line(const struct rates *rates, const struct rate *rate,
		     char line[RATE_LINE_BYTES]);
void rate_heading(char line[RATE_LINE_BYTES]);

/* screen.c */
/* Runs the full-screen view. Returns false, having done nothing, if the terminal cannot show it. */
bool screen_run(struct rates *rates, const struct invocation *call, enum rate_order order,
		double interval, uint64_t count);
