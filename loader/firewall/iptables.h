/* Lists the tables of both back ends of iptables through their save commands. The legacy one has no
 * events, so it is polled. */
#pragma once

#include "loader/firewall/listing.h"

/* Gives each legacy table a listing, and marks those that have changed as stale. Returns 1 if
 * anything has changed. */
int legacy_poll(struct listings *listings, struct diag *diag);

/* Such as "ip6tables-nft-save". */
const char *iptables_program(const struct listing *table);

/* Both turn a LISTING_IPTABLES into a stale LISTING_TABLE if libnftables must list it instead. */
int iptables_start(struct listing *table, struct diag *diag);
int iptables_finish(struct listing *table, struct diag *diag);
