/* Generates and loads the program for a published generation. */
#pragma once

#include "loader/codegen/link.h"
#include "loader/instance/counters.h"

/* The images and slots from which the roots of a link_target were built. */
struct generated_from {
	const struct image *image;
	const struct slots *slots;
	const struct image *second_image; /* the patch's; unused without a second root */
	const struct slots *second_slots;
};

#define FALLBACK_MAP "xdpcls_fallback"

/* Creates an empty program array for LINK_FALLBACK, and returns its descriptor. The kernel empties
 * the array when its last descriptor or pin is gone. */
int fallback_new(void);
int fallback_fill(int fd, int static_fd);

/* Returns the program's descriptor. If it fails, @why_not says why the static program must run, and
 * -EOPNOTSUPP means that the generator declined. */
int generated_load(const struct generated_from *from, const struct link_target *target,
		   struct link_report *report, struct diag *why_not);
