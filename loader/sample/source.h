/* Where a sampler's packets come from: a capture file, or the data path. A source fills in a
 * sample's bytes and what was decided about them. The sampler filters, and adds the addresses. */
#pragma once

#include "compiler/host/headers.h"
#include "loader/api/handles.h"

struct file_source;

/* With @every above 1, it takes one packet in that many. */
int file_source_open(struct file_source **source, const char *path, uint32_t every,
		     struct xdpcls_diag *diag);
/* Returns 1, or -ENODATA at the end. */
int file_source_next(struct file_source *source, struct xdpcls_sample *sample, struct diag *diag);
void file_source_close(struct file_source *source);

struct live_source;

/* The time by monotonic_ns() at which a wait ends. A negative timeout never does. */
uint64_t deadline_after(int timeout_ms);
/* Both sources must be closed after a failure to open them too. */
int live_source_open(struct live_source **source, const struct xdpcls_instance *instance,
		     const struct xdpcls_sampler_opts *opts, struct diag *diag);
/* Returns 1, or 0 if @deadline_ns or a signal came first. */
int live_source_next(struct live_source *live, struct xdpcls_sample *sample, uint64_t deadline_ns,
		     struct diag *diag);
/* Notes that a filter refused the latest sample, so that more are drawn. */
void live_source_discard(struct live_source *live);
uint64_t live_source_lost(const struct live_source *live);
void live_source_close(struct live_source *live);

/* Fills in the sample's type, protocol, addresses and ports. */
void sample_set_headers(struct xdpcls_sample *sample, const struct headers *headers);
