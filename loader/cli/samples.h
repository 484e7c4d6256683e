/* What "log" and "capture" share: the loop that reads samples, and their text and JSON. */
#pragma once

#include "loader/cli/cli.h"

#define NS_PER_SECOND 1000000000

struct sample_stream {
	struct xdpcls_log *log; /* one of these two is NULL */
	struct xdpcls_sampler *sampler;
	FILE *file;
	/* Writes a packet of a capture. If it is NULL, samples are printed and .file is stdout. */
	void (*write)(FILE *file, const struct xdpcls_sample *sample);
};

/* Refuses options that give the samples nowhere to go, and readies standard output. */
enum exit_status samples_check_output(const struct invocation *call);
/* Writes samples until --count is reached or a signal comes. */
enum exit_status samples_follow(const struct invocation *call, const struct sample_stream *stream);
