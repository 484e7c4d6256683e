/* What packets change. All of it is per CPU and outlives generations. */
#pragma once

#include "maps/action.h"
#include "maps/cache.h"
#include "maps/statement.h"

/* Bytes are counted as nftables does: the frame less its Ethernet header and outer tag. */
struct counter {
	__u64 packets;
	__u64 bytes;
};

/* A slot names a bank (a per-CPU array), a page in it (one value) and a counter in that. */
#define COUNTERS_PER_PAGE 2048u /* fills the largest per-CPU value that the kernel allows */
#define PAGES_PER_BANK 4u
#define COUNTERS_PER_BANK (COUNTERS_PER_PAGE * PAGES_PER_BANK)
#define COUNTER_BANKS_MAX 1024u
#define SLOTS_MAX (COUNTER_BANKS_MAX * COUNTERS_PER_BANK)

/* Counter 0 of an image, and slot 0, take the packets that no rule or policy judges. */
#define COUNTER_NOBODY 0u

struct counter_page {
	struct counter counter[COUNTERS_PER_PAGE];
};

/* Why a frame got its verdict from no rule and no chain policy. */
enum reason {
	REASON_NO_POLICY,
	REASON_UNCOVERED_INTERFACE,

	REASON_TOO_MANY_TAGS,
	REASON_SHORT_TAG,
	REASON_SHORT_IP,
	REASON_BAD_IP,
	REASON_SHORT_TRANSPORT,
	REASON_BAD_EXTENSIONS,

	/* Faults: no image that the compiler wrote causes one. They drop the frame. */
	REASON_BAD_TABLE,
	REASON_OUT_OF_STEPS,
	REASON_MISSING_MAP,

	REASON_MONITORED, /* passed in place of a drop, which is counted as usual too */

	REASONS,
	REASONS_MAX = 32,
};

/* Among many counters, a frame's own is seldom in the cache. So the fast path leaves it as a debt,
 * which the CPU's next frame pays while it waits for its tables anyway. A slot's true value is what
 * its bank holds plus what is owed to it. A debt is one word, so that it is read whole; 0 is none.
 */
#define PENDING_COUNT_BYTES_BITS 20	 /* more than any frame has, even a merged one */
#define PENDING_BEING_ADDED (1ULL << 43) /* the bank may or may not have it yet */
#define PENDING_COUNT_SERIAL_SHIFT 44
_Static_assert((__u64)SLOTS_MAX << PENDING_COUNT_BYTES_BITS == PENDING_BEING_ADDED,
	       "the parts lie end to end");

/* The @serial tells one frame's debt from the next one's. */
static inline __u64 pending_count_of(__u64 slot, __u32 bytes, __u64 serial)
{
	return serial << PENDING_COUNT_SERIAL_SHIFT | slot << PENDING_COUNT_BYTES_BITS | bytes;
}

static inline __u32 pending_count_slot(__u64 pending_count)
{
	return (pending_count >> PENDING_COUNT_BYTES_BITS) % SLOTS_MAX;
}

static inline __u32 pending_count_bytes(__u64 pending_count)
{
	return pending_count % (1u << PENDING_COUNT_BYTES_BITS);
}

struct cpu_totals {
	struct counter all;
	__u64 pending_count;
	action_word last_action; /* the plain action that decided this CPU's latest frame */
	__u32 passed_by; /* the badge's mark of a generated program that passed the frame, or 0 */
	struct counter reason[REASONS_MAX];
	__u8 reserved[296]; /* version 0.1 writes here, also during an upgrade from it */
	struct cache_tally cache[CACHE_USES];
	__u64 events[STATEMENT_EVENTS];
};
_Static_assert(sizeof(struct cpu_totals) == 904 &&
		       __builtin_offsetof(struct cpu_totals, reason) == 32 &&
		       __builtin_offsetof(struct cpu_totals, cache) == 840,
	       "the totals are pinned");
