/* Recognises kinds of file that no reader supports, so that the error can name the kind and say
 * what to do. */
#pragma once

#include "compiler/formats/read.h"

/* Refuses a capture, an archive and the like by their first bytes. */
int other_kinds_refuse_binary(const struct source *source, struct diag *diag);

/* Call it after a reader has refused the decoded @text with @status. If the text is of a known
 * kind, it replaces the reader's message with one that names the kind. Returns @status. */
int other_kinds_explain(const struct source *text, int status, struct diag *diag);
