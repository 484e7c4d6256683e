/* State and helpers shared by the lookup and update benchmarks. */
#pragma once

#include "compiler/lower/lower.h"
#include "loader/api/handles.h"
#include "loader/bench/replay.h"

struct xdpcls_bench {
	char *path;
	struct source source;
	struct xdpcls_compile_opts compile;
	struct replay replay;

	struct xdpcls_classifier *classifier;
	struct xdpcls_image *image; /* the classifier's */

	/* The first engine's decision for each frame. Later engines are compared with it. */
	struct xdpcls_decision expected[REPLAY_FRAMES_MAX];
	uint32_t n_expected;
};

/* Reads and lowers the rules. This also reports the faults that do not depend on the engine. */
int bench_lower(const struct xdpcls_bench *bench, struct policy *policy, struct lowering *lowering,
		struct diag *diag);

/* Takes ownership of @image, even if it fails. */
int bench_install(struct xdpcls_bench *bench, struct xdpcls_image *image, struct xdpcls_diag *diag);

/* Counts the table accesses of the installed image, and decides how many frames the engine gets. */
int bench_count_accesses(const struct xdpcls_bench *bench, struct xdpcls_measure *measure,
			 struct diag *diag);
