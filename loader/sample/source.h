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

/* Fills in the sample's type, protocol, addresses and ports. */
void sample_set_headers(struct xdpcls_sample *sample, const struct headers *headers);
