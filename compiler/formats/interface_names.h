/* nftables has no escapes, so a name with a control character could be printed only as another
 * name, or as a command to the terminal. */
#pragma once

#include "compiler/model/policy.h"

/* Refuses such a name, whichever reader has put it into the policy. */
int interface_names_check(const struct policy *policy, struct diag *diag);
