/* Files that no reader takes, so that a refusal can name the kind and the way forward. */
#pragma once

#include "compiler/formats/read.h"

/* Refuses a capture, an archive and the like by their first bytes. */
int other_kinds_refuse_binary(const struct source *source, struct diag *diag);

/* A reader has refused @text, which is decoded, with @status. If the text is of a known kind, this
 * puts that in place of the reader's message. Returns @status. */
int other_kinds_explain(const struct source *text, int status, struct diag *diag);
