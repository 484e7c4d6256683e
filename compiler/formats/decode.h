/* Converts text from any common encoding and line ending into the one form that readers see. */
#pragma once

#include "compiler/formats/read.h"

/* Makes @text UTF-8 with no BOM and with "\n" for every line break, or refuses it as binary.
 * The bytes are rewritten in place, or replaced by ones from @scratch. */
int source_decode(struct source *text, struct arena *scratch, struct diag *diag);
