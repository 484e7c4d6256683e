/* Gathers samples into a summary of the traffic. */
#pragma once

#include "loader/cli/summary.h"

/* How long live samples may be left waiting. */
#define SAMPLING_PAUSE_MS 20

/* Starts zeroed. Calls return 0 or a negative errno. */
struct sampling {
	struct xdpcls_sampler *samplers[XDPCLS_REDIRECT];
	size_t n_samplers;
	struct xdpcls_traffic *traffic;
	const char *file;
	bool monitors;	   /* the policy did when this was opened */
	double started_at; /* by seconds_now() */
	uint64_t lost_before;
};

int sampling_open(struct sampling *sampling, const struct invocation *call,
		  struct xdpcls_sampler_opts opts);
void sampling_close(struct sampling *sampling);

/* Takes the live samples that are waiting. */
int sampling_take(struct sampling *sampling, struct xdpcls_diag *diag);
/* Takes the file's first @seconds, or with 0 all of it. */
int sampling_take_file(struct sampling *sampling, uint32_t seconds, struct xdpcls_diag *diag);

/* The @summary is valid until the next summary or restart. */
int sampling_summarise(struct sampling *sampling, size_t most_rows, struct summary *summary,
		       struct xdpcls_diag *diag);
/* Starts again from no samples. The caller frees the traffic that was gathered @before. */
int sampling_restart(struct sampling *sampling, struct xdpcls_traffic **before,
		     struct xdpcls_diag *diag);
