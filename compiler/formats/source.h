/* The complaints of every reader of files. Both return a negative errno. */
#pragma once

#include "compiler/base/diag.h"

int source_refuse_unreadable(const char *name, int error, struct diag *diag);
/* @why is zlib's message, or NULL if the file ends early. */
int source_refuse_gzip(const char *name, const char *why, struct diag *diag);
