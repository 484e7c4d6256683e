/* Reads what a shadow has counted. */
#pragma once

#include "loader/instance/saved.h"

/* Starts zeroed. */
struct shadow_report {
	struct xdpcls_shadow shown; /* .image is NULL if there is no shadow */
	struct xdpcls_image *image;
	uint64_t id;
	struct arena arena;
};

/* @in_force describes the running policy, and @slots has a slot for each of its counters. With no
 * @in_force, no difference names a rule of it. The image is taken from @before if that, which may
 * be NULL, is of the same shadow. */
int shadow_report_read(struct shadow_report *report, const struct session *session,
		       const struct image *in_force, const struct slots *slots,
		       struct shadow_report *before, struct diag *diag);
void shadow_report_free(struct shadow_report *report);
