/* Refuses the reachable rules that cannot run in XDP. */
#pragma once

#include "compiler/model/options.h"
#include "compiler/scope/reach.h"

/* The error lists the lines that have unsupported terms, grouped by cause. */
int support_check(const struct reach *reach, const struct compile_options *options,
		  struct diag *diag);
