/* Loading the generated program of a published generation. */
#pragma once

#include "loader/codegen/link.h"
#include "loader/instance/counters.h"

/* What the roots of a link_target were made from. */
struct generated_from {
	const struct image *image;
	const struct slots *slots;
	const struct image *second_image; /* unused if the target has no second root */
	const struct slots *second_slots;
};

#define FALLBACK_MAP "xdpcls_fallback"

/* Returns the descriptor of an empty program array for LINK_FALLBACK. The kernel empties it when
 * its last descriptor or pin goes. */
int fallback_new(void);
int fallback_fill(int fd, int static_fd);

/* Returns the program's descriptor. If it fails, @why_not says why the static program must run, and
 * -EOPNOTSUPP means that the generator declined. */
int generated_load(const struct generated_from *from, const struct link_target *target,
		   struct link_report *report, struct diag *why_not);
