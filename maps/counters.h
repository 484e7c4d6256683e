/* Layout of the packet and byte counters. They are per CPU, and survive a reload. */
#pragma once

#include "maps/action.h"
#include "maps/cache.h"
#include "maps/statement.h"

/* Bytes are counted as nftables does: the frame less its Ethernet header and outer tag. */
struct counter {
	__u64 packets;
	__u64 bytes;
};

/* A slot is a counter's number. It selects a bank (a per-CPU array map), a page (one value of that
 * map) and a counter in the page. */
#define COUNTERS_PER_PAGE 2048u /* fills the largest per-CPU value that the kernel allows */
#define PAGES_PER_BANK 4u
#define COUNTERS_PER_BANK (COUNTERS_PER_PAGE * PAGES_PER_BANK)
#define COUNTER_BANKS_MAX 1024u
#define SLOTS_MAX (COUNTER_BANKS_MAX * COUNTERS_PER_BANK)

/* Counter 0 of an image, and slot 0, count the packets that no rule or chain policy decided. */
#define COUNTER_NOBODY 0u

struct counter_page {
	struct counter counter[COUNTERS_PER_PAGE];
};

/* Why a frame's verdict came from neither a rule nor a chain policy. */
enum reason {
	REASON_NO_POLICY,
	REASON_UNCOVERED_INTERFACE,

	REASON_TOO_MANY_TAGS,
	REASON_SHORT_TAG,
	REASON_SHORT_IP,
	REASON_BAD_IP,
	REASON_SHORT_TRANSPORT,
	REASON_BAD_EXTENSIONS,

	/* Internal faults, which drop the frame. No image from the compiler causes one. */
	REASON_BAD_TABLE,
	REASON_OUT_OF_STEPS,
	REASON_MISSING_MAP,

	REASON_MONITORED, /* --monitor passed it; the drop is also counted as usual */

	REASON_NO_LOOKUP,    /* a fault: the program has no conntrack lookup, and the policy asks */
	REASON_NOT_TRACKING, /* a lookup missed while tracking was off; a rule still decides */

	/* What "synproxy" did. Its rule counts these frames too. */
	REASON_SYN_ANSWERED,
	REASON_SYN_PROVEN,
	REASON_SYN_REFUSED,
	REASON_NO_PROXY, /* it passed the frame, since netfilter's half is missing */

	REASONS,
	REASON_SHADOWED = 26, /* not a reason: a shadow judged the frame too */
	REASONS_MAX = 27,
};
_Static_assert(REASONS <= REASON_SHADOWED, "the totals have room for every reason");

/* A pending count is a counter update that the fast path has put off. With many counters, an update
 * usually misses the cache, so the CPU's next frame applies it while waiting for its own table
 * reads. A slot's true value is the value in its bank plus any pending counts for it.
 *
 * A pending count is one word, so that it is read atomically. 0 means none. */
#define PENDING_COUNT_BYTES_BITS 20	    /* more than any frame has, even a merged one */
#define PENDING_COUNT_FLUSHING (1ULL << 43) /* the bank may or may not have it yet */
#define PENDING_COUNT_SERIAL_SHIFT 44
_Static_assert((__u64)SLOTS_MAX << PENDING_COUNT_BYTES_BITS == PENDING_COUNT_FLUSHING,
	       "the parts lie end to end");

/* @serial lets a reader tell one frame's pending count from the next frame's. */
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

#define VERDICTS 4u

/* An interface's frames on one CPU, by the verdict that the program returned. The data path gives
 * an entry to the first interface that needs it, for good, so no count ever moves or shrinks.
 *
 * The entries form a hash table with linear probing. One more is in the CPU's totals, for the first
 * interface that a generated program sees. That program adds to it instead of to .all, and so
 * counts by interface with no further lookup or addition. */
struct interface_totals {
	__u32 ifindex; /* 0: the entry is free */
	__u32 serial;  /* in the totals: of the latest pending count of a generated program */
	__u64 pad;
	struct counter verdict[VERDICTS]; /* from VERDICT_DROP on */
};

#define INTERFACE_ENTRIES 256u
#define INTERFACE_PROBES 8u

struct interface_table {
	struct interface_totals entry[INTERFACE_ENTRIES + 1]; /* the last: those that found none */
};

struct cpu_totals {
	struct counter all; /* but see frames_of() */
	__u64 pending_count;
	action_word last_action; /* the plain action that decided this CPU's latest frame */
	__u32 passed_by; /* prog_meta.mark of a generated program that passed the frame, or 0 */
	struct counter reason[REASONS_MAX];
	struct interface_totals first_interface;
	__u8 reserved[296]; /* version 0.1 writes here, also during an upgrade from it */
	struct cache_tally cache[CACHE_USES];
	__u64 events[STATEMENT_EVENTS];
};
_Static_assert(sizeof(struct cpu_totals) == 904 &&
		       __builtin_offsetof(struct cpu_totals, reason) == 32 &&
		       __builtin_offsetof(struct cpu_totals, cache) == 840,
	       "the totals are pinned");

/* Every frame that a CPU has counted. */
static inline struct counter frames_of(const struct cpu_totals *totals)
{
	struct counter sum = totals->all;

	for (__u32 i = 0; i < VERDICTS; i++) {
		sum.packets += totals->first_interface.verdict[i].packets;
		sum.bytes += totals->first_interface.verdict[i].bytes;
	}
	return sum;
}
