#include "loader/cli/monitor/sampling.h"

#include <errno.h>

#include "loader/cli/monitor/rates.h"

/* A sampler that is never empty must not keep the caller from its clock and its keys. */
#define SAMPLES_AT_ONCE 4096

static bool policy_monitors(const struct invocation *call)
{
	struct xdpcls_status *status = NULL;
	const bool monitors =
		!xdpcls_running_status(call->instance, &status, call->diag) && status->monitors;

	xdpcls_status_free(status);
	return monitors;
}

/* Each verdict has a sampler of its own, or a dropped flood would crowd out what passes. */
int sampling_open(struct sampling *sampling, const struct invocation *call,
		  struct xdpcls_sampler_opts opts)
{
	const size_t wanted = opts.file || opts.verdict || opts.rule ? 1 : XDPCLS_REDIRECT;
	int result = xdpcls_traffic_new(&sampling->traffic, call->diag);

	opts.size = sizeof(opts);
	sampling->file = opts.file;
	sampling->monitors = !opts.file && policy_monitors(call);
	while (!result && sampling->n_samplers < wanted) {
		if (wanted > 1)
			opts.verdict = XDPCLS_DROP + sampling->n_samplers;
		result = xdpcls_sampler_open(&sampling->samplers[sampling->n_samplers],
					     call->instance, &opts, call->diag);
		sampling->n_samplers += !result;
	}
	sampling->started_at = seconds_now();
	if (result)
		sampling_close(sampling);
	return result;
}

void sampling_close(struct sampling *sampling)
{
	for (size_t i = 0; i < sampling->n_samplers; i++)
		xdpcls_sampler_close(sampling->samplers[i]);
	xdpcls_traffic_free(sampling->traffic);
	*sampling = (struct sampling){ 0 };
}

int sampling_take(struct sampling *sampling, struct xdpcls_diag *diag)
{
	const struct xdpcls_sample *sample;
	int result = 0;

	for (size_t i = 0; !result && i < sampling->n_samplers; i++) {
		for (int taken = 0; !result && taken < SAMPLES_AT_ONCE; taken++) {
			result = xdpcls_sampler_next(sampling->samplers[i], &sample, 0, diag);
			if (result <= 0)
				break;
			result = xdpcls_traffic_add(sampling->traffic, sample, diag);
		}
	}
	return result;
}

int sampling_take_file(struct sampling *sampling, uint32_t seconds, struct xdpcls_diag *diag)
{
	const struct xdpcls_sample *sample;
	uint64_t end_ns = 0;
	int result;

	while ((result = xdpcls_sampler_next(sampling->samplers[0], &sample, 0, diag)) > 0) {
		end_ns = end_ns ?: sample->time_ns + seconds * UINT64_C(1000000000);
		if (seconds && sample->time_ns >= end_ns)
			return 0;
		result = xdpcls_traffic_add(sampling->traffic, sample, diag);
		if (result)
			break;
	}
	return result == -ENODATA ? 0 : result;
}

static uint64_t samples_lost(const struct sampling *sampling)
{
	uint64_t lost = 0;

	for (size_t i = 0; i < sampling->n_samplers; i++)
		lost += xdpcls_sampler_lost(sampling->samplers[i]);
	return lost;
}

int sampling_summarise(struct sampling *sampling, size_t most_rows, struct summary *summary,
		       struct xdpcls_diag *diag)
{
	int result;

	*summary = (struct summary){ .file = sampling->file,
				     .monitors = sampling->monitors,
				     .seconds = seconds_now() - sampling->started_at,
				     .lost = samples_lost(sampling) - sampling->lost_before };
	result = xdpcls_traffic_report(sampling->traffic, most_rows, &summary->report, diag);
	if (!result && sampling->file)
		summary->seconds =
			(double)(summary->report->last_ns - summary->report->first_ns) / 1e9;
	return result;
}

int sampling_restart(struct sampling *sampling, struct xdpcls_traffic **before,
		     struct xdpcls_diag *diag)
{
	*before = sampling->traffic;
	sampling->started_at = seconds_now();
	sampling->lost_before = samples_lost(sampling);
	return xdpcls_traffic_new(&sampling->traffic, diag);
}
