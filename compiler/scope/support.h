/* Refuses the reachable rules that cannot run in XDP. */
#pragma once

#include "compiler/model/options.h"
#include "compiler/scope/reach.h"

/* The error lists the lines that have unsupported terms, grouped by cause. */
int support_check(const struct reach *reach, const struct compile_options *options,
		  struct diag *diag);

#define INVALID_CAUSE "a lookup checks no TCP window, so such packets are new or established"
#define INVALID_CURE "keep this rule in nftables, which sees what xdpcls accepts"

/* Whether the rule matches only in the state "invalid", which no lookup gives. */
bool rule_needs_invalid(const struct policy *policy, const struct rule *rule);
