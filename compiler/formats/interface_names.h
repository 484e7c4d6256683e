/* Checks interface names for control characters. nftables has no escapes, so such a name would
 * print as a different name, or as a terminal command. */
#pragma once

#include "compiler/model/policy.h"

/* Refuses such a name, whichever reader has put it into the policy. */
int interface_names_check(const struct policy *policy, struct diag *diag);
