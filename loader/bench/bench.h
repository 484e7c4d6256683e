/* What the benchmarks of lookups and of updates share. */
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

	/* What the first engine to get each frame decided. */
	struct xdpcls_decision expected[REPLAY_FRAMES_MAX];
	uint32_t n_expected;
};

/* Also finds the faults of the rules that no engine is to blame for. */
int bench_lower(const struct xdpcls_bench *bench, struct policy *policy, struct lowering *lowering,
		struct diag *diag);

/* Takes @image, even if it fails. */
int bench_install(struct xdpcls_bench *bench, struct xdpcls_image *image, struct xdpcls_diag *diag);

/* Of the installed image. It settles how many frames the engine gets, too. */
int bench_count_accesses(const struct xdpcls_bench *bench, struct xdpcls_measure *measure,
			 struct diag *diag);
