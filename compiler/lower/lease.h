/* Identifies the copy of an offloaded firewall, for its lease (maps/lease.h). */
#pragma once

#include "compiler/model/policy.h"

/* Sets @digest to a hash of the copy's text, or to 0 if there is no copy. Returns 0 or -ENOMEM. */
int offloaded_digest(const struct policy *policy, uint64_t *digest);
