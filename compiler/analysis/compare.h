/* Finds partings: cases in which two views treat a packet differently. Such a packet must hit a
 * step that only one view has, so only the packets of those steps are searched. */
#pragma once

#include "compiler/analysis/search.h"

struct divergence {
	/* The deciding step on each side. If .is_watched, the step that only one side hits, and
	 * NO_INDEX for the other. */
	uint32_t steps[2];
	bool is_watched;
	struct question question;
};

/* A span of the other side's steps that no packet of a step reaches, since all are decided. */
struct span_of_steps {
	uint32_t after, before;
	bool is_known;
};

struct comparison {
	struct search *search;
	const struct view *views[2];
	/* For each step of a side, the equal step of the other, or NO_INDEX. NULL if side 1 is side
	 * 0 with some steps removed; compare_at() is then called for the removed decisions and
	 * skips. */
	const uint32_t *twins[2];
	struct span_of_steps *unreached[2]; /* by step; zeroed, or NULL for one flow */
	bool watches_only_state;	    /* ignore differences in logs and rewrites */
	/* Optional. Returns true for a parting that need not be searched for. */
	bool (*is_known)(struct comparison *comparison, const struct divergence *divergence);
	/* Returns 1 to end the comparison. If NULL, the first parting ends it. */
	int (*found)(struct comparison *comparison, const struct divergence *divergence);
};

/* Searches the packets that hit @step of @side. Returns 1 if .found ended the comparison, 0 if not,
 * or a negative errno. */
int compare_at(struct comparison *comparison, int side, uint32_t step);
