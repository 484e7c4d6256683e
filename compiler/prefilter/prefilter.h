/* Turns a stateful firewall into a stateless filter to run in front of it. The filter drops only
 * what the firewall is sure to drop, and passes the rest. */
#pragma once

#include "compiler/compile.h"

/* Makes every "reject" a "drop". */
void policy_drop_rejected(struct policy *policy);

/* Replaces the policy's chains with the filter's, and points @options at them. With @syn_is_new, a
 * TCP SYN is assumed to be in state NEW. Rules keep their numbers, so some numbers have no rule and
 * some appear in several chains. Warnings report what was kept and lost. */
int policy_prefilter(struct policy *policy, bool syn_is_new, struct compile_options *options,
		     struct diag *diag);
