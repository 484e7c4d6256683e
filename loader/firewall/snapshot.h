/* Reads listings into one policy. */
#pragma once

#include "loader/firewall/firewall.h"
#include "loader/firewall/listing.h"

/* Fills in the policy and the sources, and adds to the digest. No listing may be unfinished. */
int snapshot_read(struct firewall_snapshot *snapshot, const struct listings *listings,
		  size_t max_bytes, struct diag *diag);
