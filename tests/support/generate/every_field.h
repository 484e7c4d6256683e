/* A ruleset that counts by every field of a header behind IP's, and frames full of such headers.
 * Their bytes are random, so a field at the wrong offset counts other frames. */
#pragma once

#include "tests/support/generate/random_ruleset.h"

/* Each is a rule with a counter and no verdict. Its comment is "r" and its number, from 1. */
void every_field_rules(struct ruleset *ruleset);
void ruleset_of_counters(struct ruleset *ruleset, const char *const *matches, size_t count);
/* With @tunnels, some are GRE or IPIP. */
void every_field_frame(struct wire_frame *frame, bool tunnels);
