/* Asks nftables, over netlink, which tables and sets exist and how each must be listed, and marks
 * listings as stale when its events say so. */
#pragma once

#include "loader/firewall/listing.h"

/* Set .events_fd to -1 and zero the rest. */
struct nft_watch {
	int events_fd;	     /* -1 while the kernel has no nftables */
	uint32_t generation; /* the last whose events have been taken */
	bool unsupported;    /* the kernel was built without it */
};

/* Subscribes to events, once the kernel has nftables. Returns 1 if this call did. */
int nft_watch_start(struct nft_watch *watch, struct diag *diag);
/* Returns whether a transaction has ended, or events were lost. */
bool nft_watch_take_events(struct nft_watch *watch, struct listings *listings);
/* Gives the kernel's generation, and marks as stale all that has changed up to it. */
int nft_watch_catch_up(struct nft_watch *watch, struct listings *listings, uint32_t *generation,
		       struct diag *diag);
/* A table with "flags owner" goes when its process does, and no event says so. */
bool nft_owned_table_is_gone(const struct listings *listings);

/* Gives each table and named set a listing, and each stale one its kind. */
int nft_survey(struct listings *listings, struct diag *diag);

/* Such as "inet". NULL for a family that does not see IP packets. */
const char *nft_family_name(uint8_t family);
/* Such as "INPUT". */
extern const char *const iptables_chain_names[NF_INET_NUMHOOKS];
