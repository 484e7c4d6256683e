/* Reads a file of any size or a pipe, gzipped or not, and remembers the bytes that it gave last. */
#pragma once

#include "compiler/base/diag.h"

struct stream;

/* Closing the @file frees the stream. "-" is standard input. */
int stream_open(struct stream **made, FILE **file, const char *path, struct diag *diag);
/* Fails if the stream ended because the file could not be read or unpacked. */
int stream_check(const struct stream *stream, const char *name, struct diag *diag);
/* The @size bytes before the offset @end, valid until the next read. NULL if they are too old,
 * which the last 256 KiB that were read from the FILE never are. */
const uint8_t *stream_recall(const struct stream *stream, uint64_t end, size_t size);
