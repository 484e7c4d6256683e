/* Credit: a per-CPU cache of a plain limit's tokens, so that most packets do not touch the shared
 * token bucket.
 *
 * A CPU that takes tokens for one packet takes a batch more. It charges the next packets to that
 * batch, with no clock read, map lookup or atomic operation. A CPU that finds the bucket empty
 * notes when the bucket will hold a batch again, and treats packets as over the limit until then.
 *
 * No extra tokens are created. The only error is that the bucket may refill while CPUs still hold
 * batches. So all batches together are kept to a small share of the burst. A limit whose batch
 * would be less than one packet uses no batches, and is exact. */
#pragma once

#include <linux/types.h>

#define CREDIT_BURST_SHARE 32u	/* all CPUs' batches total at most the burst / this */
#define CREDIT_MAX_NS 100000ull /* a batch is at most what the rate gives in this time */

/* An empty bucket is checked again at least this soon, since a reload may have replaced it. */
#define CREDIT_WAIT_MAX_NS 1000000ull
/* Another limit may discard a batch that is this old. */
#define CREDIT_KEPT_NS 1000000000ull

#define CREDIT_NONE_REFUSED (~0ull)

/* All zeros is no credit. */
struct credit {
	__u64 tag;     /* of the limit and its rate */
	__u64 ticks;   /* taken from the bucket and not yet used */
	__u64 refused; /* the last cost for which the bucket had too few tokens */
	/* Packets of that cost are over the limit until then. If none was refused: when the batch
	 * was taken. */
	__u64 until_ns;
};

/* The table is direct-mapped. A limit whose entry is in use by another goes to its bucket for every
 * packet. */
#define CREDITS_PER_PAGE 1024u /* fills the largest per-CPU value that the kernel allows */
#define CREDIT_PAGES 4u

struct credit_page {
	struct credit credit[CREDITS_PER_PAGE];
};
