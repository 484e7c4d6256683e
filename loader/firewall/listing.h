/* The firewall as a list of listings. A listing is the output of one command: a table, the elements
 * of a set, or the ipsets. Each is kept until an event or a poll makes it stale. */
#pragma once

#include <linux/netfilter.h>
#include <linux/netfilter/nf_tables.h>

#include "compiler/base/vec.h"
#include "loader/sys/child.h"

/* In the order in which they are read into the policy. The nftables reader takes what the policy
 * already holds as its own, so it comes first. */
enum listing_kind {
	LISTING_NONE,	  /* a table that no packet meets, or a set that packets change */
	LISTING_TABLE,	  /* a table without its sets' elements, by libnftables */
	LISTING_ELEMENTS, /* a named set or map, by libnftables */
	LISTING_IPSETS,
	LISTING_LEGACY,	  /* a table, by iptables-legacy-save */
	LISTING_IPTABLES, /* a table, by iptables-nft-save */
};

/* What netlink says of a table of nftables. */
struct table_survey {
	uint32_t n_rules;
	uint32_t n_xt;		       /* matches and targets of iptables */
	uint8_t hooks, dropping_hooks; /* a bit for each NF_INET_ hook with a chain; policy drop */
	int32_t priorities[NF_INET_NUMHOOKS];
	bool has_base_chain;
	bool is_own; /* xdpcls keeps it, and its rules act only on what XDP has already decided */
	bool has_set_target;  /* some rule has "-j SET" */
	bool is_not_iptables; /* it has something that iptables would not have written */
};

struct listing {
	enum listing_kind kind;
	bool in_nftables;
	uint8_t family; /* NFPROTO_IPV4 and the like */
	char table[NFT_NAME_MAXLEN], set[NFT_NAME_MAXLEN];
	bool stale;
	bool seen; /* by the current search for what exists */

	struct text text;
	u128 digest;
	uint64_t listed_ns;
	struct child child;

	/* Of a table of nftables. */
	uint64_t handle;
	uint32_t flags;
	struct table_survey survey;
	/* Of a set. */
	bool is_map, has_timeouts;
	/* Of a source that has no events. It may change and change back between two polls, with the
	 * listing made in between. So it is listed until two listings agree. */
	u128 polled_digest;
	bool unconfirmed;
};

/* Starts zeroed. */
struct listings {
	struct arena arena;
	VEC(struct listing *) all;
};

#define for_each_listing(item, listings)                               \
	for (struct listing **item##_slot = (listings)->all.at, *item; \
	     (item = listing_in_slot(listings, item##_slot)); item##_slot++)

static inline struct listing *listing_in_slot(const struct listings *listings,
					      struct listing **slot)
{
	return slot && slot < listings->all.at + listings->all.count ? *slot : NULL;
}

struct listing_key {
	bool in_nftables;
	uint8_t family;
	const char *table, *set; /* .set is "" for the table itself */
};

struct listing *listings_find(const struct listings *listings, struct listing_key key);
/* Marks the listing as seen, and first adds it as a stale one if it is new. NULL: out of memory. */
struct listing *listings_see(struct listings *listings, struct listing_key key);
/* Removes the listings that are not marked as seen. Returns whether there were any. */
bool listings_prune(struct listings *listings);
void listings_free(struct listings *listings);

/* Records that .text has just been listed. */
void listing_accept(struct listing *listing);

static inline bool listing_is_in(const struct listing *listing, const struct listing *table)
{
	return listing->in_nftables == table->in_nftables && listing->family == table->family &&
	       !strcmp(listing->table, table->table);
}
