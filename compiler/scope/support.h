/* Refuses the reachable rules that cannot run in XDP. */
#pragma once

#include "compiler/scope/reach.h"

/* The error lists the lines that have unsupported terms, grouped by cause. */
int support_check(const struct reach *reach, struct diag *diag);
