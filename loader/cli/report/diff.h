/* Prints the packets whose verdict differs between two policies. */
#pragma once

#include "loader/cli/report/analysis.h"

/* With @loses, the new policy lacks elements that were added at run time. */
void print_diff(const struct xdpcls_diff *diff, bool by_rule, bool of_prefilters, bool loses);
json_t *json_of_diff(const struct xdpcls_diff *diff, bool of_prefilters, bool loses);

void print_conditions(const struct xdpcls_outcome *outcome);
json_t *json_of_outcome(const struct xdpcls_outcome *outcome);
