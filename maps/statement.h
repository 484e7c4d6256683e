/* Layouts for statements: the parts of a rule that keep state or change the packet. These are
 * limits, logs, set updates, rewrites and forwarding.
 *
 * Their state is in dynsets, kernel hash maps that survive a reload. Each live set has one. One
 * more holds the token buckets of all plain limits, keyed by the limit's identity. So a limit is an
 * update of that dynset with a constant key. A quota has a dynset of its own, with one element. */
#pragma once

#include "maps/action.h"
#include "maps/credit.h"
#include "maps/key.h"
#include "maps/synproxy.h"

#define NS_PER_SECOND 1000000000ull
#define NS_PER_MS 1000000ull

/* Buckets count time in ticks, which are fine enough for the cost of one byte at 400 Gbit/s. */
#define TICKS_PER_NS 16u
#define RATE_DEPTH_MAX (1ull << 62)

/* The parameters of a token bucket. The bucket itself is one word: the tick at which it will be
 * full again (the generic cell rate algorithm). A packet adds its cost to that tick, unless the sum
 * would be more than .depth from now. */
struct rate {
	__u64 cost;	  /* in ticks, of a packet or a byte */
	__u64 depth;	  /* in ticks */
	__u32 fraction;	  /* what a byte costs beyond .cost, in 2^-32 ticks */
	__u32 most_bytes; /* a longer packet never conforms; 0 for a rate in packets */
	__u32 tag;	  /* differs between rates; 0: there is no rate */
	__u32 over;	  /* 1 for "limit rate over", which matches packets that exceed the rate */
};

/* The key of a set element: its fields, concatenated. Each field takes whole words in host order,
 * most significant first. Unused words are zero. */
#define ELEMENT_KEY_WORDS 12

struct element_key {
	__u32 word[ELEMENT_KEY_WORDS];
};

/* What added an element to its dynset. The first release wrote FROM_PACKET for commands too. */
enum element_origin {
	FROM_PACKET,
	FROM_FILE,
	FROM_COMMAND,
	FROM_DELETION, /* never in a dynset: see loader/kernel/refill.h */
	FROM_REMNANT,  /* what a command left of a declared interval */
	FROM_INDEX,    /* no element: see maps/interval.h */
};

struct element {
	__u64 expires_ns; /* by CLOCK_MONOTONIC; 0: never. An expired element counts as absent. */
	__u64 full_at;	  /* its token bucket: see struct rate */
	__u32 rate_tag;	  /* tag of the rate that .full_at belongs to; 0: it has no bucket */
#if __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__
	__u16 origin; /* enum element_origin */
	__u16 serial; /* of its current queue_entry */
#else
	__u16 serial, origin;
#endif
	__u64 packets, bytes; /* if the set has counters */
};
_Static_assert(sizeof(struct element) == 40, "elements are stored");

static inline int element_has_expired(const struct element *element, __u64 now_ns)
{
	return element->expires_ns && element->expires_ns <= now_ns;
}

typedef int element_visitor(void *context, const struct element_key *key,
			    const struct element *element);

#define DYNSETS_MAX 65535u
#define ROOT_DYNSETS 256u		/* the root binds this many; see struct later_binding */
#define DYNSET_SLOTS (2 * ROOT_DYNSETS) /* for the maps of two generations */
#define DYNSET_ELEMENTS_MAX (1u << 24)

/* The data path cannot resume a scan of a hash map. So a dynset from which packets must remove
 * expired elements has a queue, with an entry for each element that can expire. Each step of a
 * sweep pops one entry. It removes the element if that has expired, and otherwise pushes the entry
 * back.
 *
 * An entry is stale if its element is gone or has another serial, and a step drops it. Each step
 * advances the serial, so if an element has two entries, only the first survives. */
struct queue_entry {
	__u32 serial;
	struct element_key key;
};

/* A queue's memory is preallocated. Most keys are short, so their queues use shorter entries. */
#define SHORT_KEY_WORDS 4u
#define SHORT_ENTRY_BYTES ((1 + SHORT_KEY_WORDS) * sizeof(__u32))

/* What an image knows about a dynset. It is safe to leave a flag out, unless it has intervals. */
enum dynset_flag {
	DYNSET_UNSWEPT = 1, /* no packet adds an element that expires, so it needs no queue */
	DYNSET_SHORT_KEYS = 2,
	DYNSET_SIZED = 4,	  /* its set states a size, so commands cannot make it grow */
	DYNSET_INTERVAL_WORD = 8, /* times the words of its key, if it takes intervals */
	DYNSET_INTERVAL_WORDS = 7 * DYNSET_INTERVAL_WORD,
	DYNSET_NARROW_KEYS = 0x80, /* a pool can hold it: see maps/pool.h */
};

static inline int queue_entry_is_current(const struct queue_entry *entry,
					 const struct element *element)
{
	return element->expires_ns && element->serial == entry->serial;
}

#define SWEPT_ELEMENTS_MAX (1u << 20)

/* A packet that finds a dynset full sweeps it for up to SWEEP_STEPS. A step may miss the cache
 * several times, so all sweeps of one packet share SWEEP_SPAN_NS; after that, each takes one step.
 * If a sweep frees nothing, the dynset rests: it refuses new keys for SWEEP_REST_NS, with no
 * sweep. */
#define SWEEP_STEPS 32u
#define SWEEP_SPAN_NS 4000ull
#define SWEEP_REST_NS 128000ull

#define INTERVAL_WORDS_MAX 5u

/* The state of a search for the interval that holds a key (maps/interval.h). */
struct interval_search {
	__u32 slot, n_words, joins;
	__u32 page, last_level; /* of the directories */
	__u32 lower[INTERVAL_WORDS_MAX], differing[INTERVAL_WORDS_MAX];
};

/* Per-CPU scratch space, since the BPF stack is too small. Starts zeroed. */
struct dynset_scratch {
	__u64 swept_ns; /* timestamp that identifies the latest packet that swept */
	__u64 sweep_end_ns;
	struct element fresh;
	struct queue_entry entry;
	struct element_key limit_key;
	struct element_key position; /* in the queue of a pool's member */
	struct interval_search search;
};

/* Whatever makes an entry stale then sweeps for this many steps. That keeps stale entries to a
 * seventh of the dynset's size. */
#define SWEEP_STEPS_PER_STALE 8u

static inline __u32 queue_capacity(__u32 dynset_size)
{
	return dynset_size + dynset_size / 4 + 256;
}

/* Locates one of a generation's dynsets. The next generation shares the dynset if its identity and
 * shape are the same. */
struct dynset_binding {
	__u64 identity, shape;
	__u32 slot;
	__u16 n_cpus; /* how many CPUs may hold credit (maps/credit.h); 0: none */
	__u16 flags;  /* enum dynset_flag; DYNSET_SHORT_KEYS is fixed when the map is created */
};

/* The bindings that the root has no room for are an array at the start of the tables. The compiler
 * reserves it and fills .by_identity, and the loader fills the rest. */
struct later_binding {
	struct dynset_binding binding;
	__u32 by_identity; /* item n: the later dynset with the nth lowest identity */
	__u32 pad;
};

#define FORWARDS_MAX 256u

/* The part of the root that statements read. The image's dynset and forward numbers index it. */
struct statement_places {
	__u32 n_dynsets;
	__u32 logs; /* 1 if the policy has a log statement */
	struct dynset_binding dynset[ROOT_DYNSETS];
	__u32 forward_ifindex[FORWARDS_MAX];
};

/* One for each loaded program. Starts zeroed. */
struct statement_clock {
	__u64 fixed_ns; /* if not 0, a time that the caller has set, used instead of the clock */
	__u32 gives_conntrack, conntrack; /* likewise: see bpf/conntrack/given.h */
	/* Keeps .fixed_ns, which every packet reads, off the cache lines that sweeps write. */
	__u64 pad[6];
	__u64 full_until_ns[DYNSET_SLOTS]; /* when each full dynset's rest ends */
};

/* Each of these ops has a struct statement_params at offset .actions. If the statement is false,
 * the op takes .action. */
enum statement_op_code {
	OP_FIND = OP_FIRST_STATEMENT, /* stores LOOKUP_HIT or LOOKUP_MISS in key word .word */
	OP_ADD,
	OP_UPDATE, /* also renews the timeout */
	OP_DELETE,
	OP_LOG, /* its rate limits the samples; always true */
	OP_SET_DSCP,
	OP_SET_ETHER,
	OP_FORWARD,  /* always takes .action, a VERDICT_REDIRECT */
	OP_SYNPROXY, /* always takes .action, with the verdict that the segment gets */
	OP_NOTRACK,
};

#define LOG_PREFIX_BYTES 128

/* Identifies the log statement that took a sample. */
struct log_label {
	__u32 rule;
	__s32 level, group; /* -1 if it has none */
	__u32 pad;
	char prefix[LOG_PREFIX_BYTES];
};

/* Which packets a statement adds to its element's counter. */
enum element_counting {
	COUNTS_NONE,
	COUNTS_IF_TRUE,
	COUNTS_ALL,   /* also those for which its limit is false */
	COUNTS_ONLY,  /* all, and it does nothing else: it follows a match on the set */
	COUNTS_QUOTA, /* all, and the count decides: see statement_params.quota */
};

struct statement_params {
	__u8 key_words; /* from KEY_SCRATCH; with none, .identity is the key */
	__u8 if_full;	/* the statement's truth if the set is full */
	__u8 limits;	/* a new element gets a bucket */
	__u8 counts;	/* enum element_counting */
	union {
		__u32 dynset, dscp, forward, ether_offset;
		struct synproxy_options synproxy;
	};
	union {
		__u64 timeout_ns; /* 0: a new element stays */
		__u64 quota; /* the most bytes that its element may count; .rate.over inverts that
			      */
	};
	struct rate rate;
	union {
		__u32 identity[3];
		__u8 ether[6];
	};
	__u32 snaplen; /* for OP_LOG: the most bytes to keep, from the network header on */
	__u32 sweeps;  /* 1 if the dynset's elements may expire */
	__u32 credit;  /* index of a limit's struct credit; 0: derive it from .identity */
	struct log_label label;
};
_Static_assert(sizeof(struct statement_params) == 216, "statements are stored");

/* The key of a quota's element is the number of bytes that its declaration gives as used. */
static inline __u64 quota_declared_use(const __u32 *key)
{
	return (__u64)key[0] << 32 | key[1];
}

/* The arguments of dynset_run() and limit_run() that differ from packet to packet. */
struct statement_args {
	__u64 now_ns; /* 0 until the clock is read, which is at most once a packet */
	__u32 bytes;
	__u32 code;		/* enum statement_op_code */
	struct element_key key; /* the caller pads it with zeros */
};

#define LOG_SAMPLES_PER_SECOND 100u /* of each statement, and its burst too */
#define LOG_FRAME_BYTES 256u

struct log_sample {
	__u64 time_ns; /* by CLOCK_MONOTONIC */
	__u32 ifindex;
	__u32 length, captured; /* of the frame, and of .frame */
	__u32 family, ethertype;
	__u32 word[KEY_DPORT + 1]; /* the start of the key */
	struct log_label label;
	__u8 frame[LOG_FRAME_BYTES];
};

/* Outcomes of statements that are counted, per CPU. */
enum statement_event {
	EVENT_LOGGED,
	EVENT_LOG_SKIPPED, /* over the rate of samples */
	EVENT_LOG_LOST,	   /* a reader's ring was full */
	EVENT_SET_FULL,
	STATEMENT_EVENTS
};
