/* Lists tables and sets through libnftables. */
#pragma once

#include "loader/firewall/listing.h"

/* Starts zeroed. */
struct nft_lister {
	struct child plain, translating;
};

#define AUTO_NFT_LISTER CLEANUP(nft_lister_end)

/* These list every stale LISTING_TABLE and LISTING_ELEMENTS. None may change in between. */
int nft_lister_start(struct nft_lister *lister, const struct listings *listings, struct diag *diag);
int nft_lister_finish(struct nft_lister *lister, struct listings *listings, struct diag *diag);

static inline void nft_lister_end(struct nft_lister *lister)
{
	child_end(&lister->plain);
	child_end(&lister->translating);
}

/* Appends @table's listing with the elements of its sets, which add no line to it. */
int nft_join_elements(const struct listings *listings, const struct listing *table,
		      struct text *joined, struct diag *diag);
