/* Wraps one stage's tables in an image, for tables that were not compiled from a policy. */
#pragma once

#include "compiler/lower/lower.h"
#include "compiler/tables/tables.h"
#include "loader/api/handles.h"

/* Result n appears as rule n + 1, and drops. Misses and other families are accepted. Derived words
 * are 0, so every set lookup matches. */
struct lone_stage {
	const struct boxes *shape; /* its family and dimensions */
	uint32_t n_results;
	const struct classes *classes; /* NULL if it tests neither TCP flags nor interfaces */

	struct tables *tables; /* gains the ops and actions */
	node_ref entry;
	uint64_t worst_steps;
};

int lone_stage_pack(struct xdpcls_image **image, const struct lone_stage *stage, struct diag *diag);
