/* Credit: what one CPU knows of a plain limit, so that most packets need not ask its bucket.
 *
 * A CPU that pays for a packet takes a batch of tokens with it, and pays for the next ones from
 * that, with no clock, lookup or atomic. One that finds the bucket empty notes when it will have a
 * batch again, and refuses packets until then.
 *
 * Tokens are never made up. The only error is that those which CPUs hold are missing from the
 * bucket, which may fill up again meanwhile. So all batches together are kept to a small share of
 * the burst, and a limit whose batch would be less than one packet takes none and is exact. */
#pragma once

#include <linux/types.h>

#define CREDIT_BURST_SHARE 32u	/* the batches of all CPUs are at most one part in this many */
#define CREDIT_MAX_NS 100000ull /* a batch is at most what the rate gives in this time */

/* A refusal is checked again this soon, since a reload may have replaced the bucket. */
#define CREDIT_WAIT_MAX_NS 1000000ull
/* Another limit may discard a batch that is this old. */
#define CREDIT_KEPT_NS 1000000000ull

#define CREDIT_NONE_REFUSED (~0ull)

/* All zeros is no credit. */
struct credit {
	__u64 tag;	/* of the limit and its rate */
	__u64 ticks;	/* paid for and not yet used */
	__u64 refused;	/* the cost that the bucket last could not pay */
	__u64 until_ns; /* such packets are over until then; else when the batch was taken */
};

/* The table is direct-mapped. A limit that finds its entry taken asks the bucket each time. */
#define CREDITS_PER_PAGE 1024u /* fills the largest per-CPU value that the kernel allows */
#define CREDIT_PAGES 4u

struct credit_page {
	struct credit credit[CREDITS_PER_PAGE];
};
