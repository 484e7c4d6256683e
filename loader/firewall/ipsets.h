/* Lists the ipsets that iptables' rules match, and polls them, since ipset has no events. A set
 * that "-j SET" changes is left out, so the reader takes its entries as unknown. */
#pragma once

#include "loader/firewall/listing.h"

/* Starts zeroed. */
struct ipset_watch {
	struct arena arena;
	VEC(const char *) names; /* of the sets in the listing */
	u128 rules_digest;	 /* of the names that rules match and change */
	u128 headers_digest;
};

/* Lists the sets if they are stale, or if the rules, which must be listed, name others. */
int ipsets_refresh(struct ipset_watch *watch, struct listings *listings, struct diag *diag);
/* NULL if no rule matches a set. */
struct listing *ipsets_listing(const struct listings *listings);

/* Both mark the listing as stale, and return true, if a set has changed. The first is cheap, but
 * sees only the number of entries. */
bool ipsets_poll_headers(struct ipset_watch *watch, const struct listings *listings);
bool ipsets_poll_entries(const struct ipset_watch *watch, const struct listings *listings);
