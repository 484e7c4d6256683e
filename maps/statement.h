/* Effects: the parts of a rule that change something, or whose truth depends on earlier packets.
 *
 * What they remember lives in stores, which are kernel hash maps that outlive generations. Each
 * dynamic set is one. One more holds the buckets of all plain limits, keyed by their identity,
 * so a limit is an update of that store with a constant key. */
#pragma once

#include "maps/action.h"
#include "maps/credit.h"
#include "maps/key.h"

#define NS_PER_SECOND 1000000000ull
#define NS_PER_MS 1000000ull

/* Buckets count time in ticks, fine enough to price one byte at 400 Gbit/s. */
#define TICKS_PER_NS 16u
#define RATE_DEPTH_MAX (1ull << 62)

/* A token bucket as one word: the tick at which it will be full again (the generic cell rate
 * algorithm). A packet moves that tick on by its cost, unless it would end up more than .depth
 * from now. */
struct rate {
	__u64 cost;	  /* in ticks, of a packet or a byte */
	__u64 depth;	  /* in ticks */
	__u32 fraction;	  /* what a byte costs beyond .cost, in 2^-32 ticks */
	__u32 most_bytes; /* a longer packet never conforms; 0 for a rate in packets */
	__u32 tag;	  /* differs between rates; 0: there is no rate */
	__u32 over;	  /* 1: the limit is true of what does not conform */
};

/* The parts of a set's key follow one another. Each takes whole words in host order, the most
 * significant first. The rest is zero. */
#define ELEMENT_KEY_WORDS 12

struct element_key {
	__u32 word[ELEMENT_KEY_WORDS];
};

/* Who put an element into its store. The first release wrote FROM_PACKET for commands too. */
enum element_origin {
	FROM_PACKET,
	FROM_FILE,
	FROM_COMMAND,
	FROM_DELETION, /* never in a store: see loader/kernel/refill.h */
};

struct element {
	__u64 expires_ns; /* by CLOCK_MONOTONIC; 0: never. An expired element counts as absent. */
	__u64 full_at;	  /* its bucket */
	__u32 rate_tag;	  /* of the rate that .full_at was spent at; 0: it has no bucket */
#if __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__
	__u16 origin; /* enum element_origin */
	__u16 serial; /* that of its entry in the queue */
#else
	__u16 serial, origin;
#endif
	__u64 packets, bytes; /* if the set counts */
};
_Static_assert(sizeof(struct element) == 40, "elements are stored");

static inline int element_has_expired(const struct element *element, __u64 now_ns)
{
	return element->expires_ns && element->expires_ns <= now_ns;
}

typedef int element_visitor(void *context, const struct element_key *key,
			    const struct element *element);

#define DYNSETS_MAX 256u
#define DYNSET_SLOTS (2 * DYNSETS_MAX) /* so that two generations fit */
#define DYNSET_ELEMENTS_MAX (1u << 24)

/* A hash map cannot be scanned from the middle. So a store whose elements packets must clear away
 * has a queue, with an entry for each element that expires. A step of a sweep takes the first
 * entry, and removes its element if that has expired, or else puts the entry back at the end.
 *
 * An entry is stale, and is dropped in its turn, if its element is gone or has another serial.
 * Each step advances the serial, so of two entries for one element only the first stays. */
struct queue_entry {
	__u32 serial;
	struct element_key key;
};

/* A queue takes all its memory at once. Most keys are short, and their entries end early. */
#define SHORT_KEY_WORDS 4u
#define SHORT_ENTRY_BYTES ((1 + SHORT_KEY_WORDS) * sizeof(__u32))

/* What an image says of a store. No flag is always safe. */
enum dynset_flag {
	DYNSET_UNSWEPT = 1, /* no packet adds an element that expires, so it needs no queue */
	DYNSET_SHORT_KEYS = 2,
	DYNSET_SIZED = 4, /* its set states a size, so commands cannot make it grow */
};

static inline int queue_entry_is_current(const struct queue_entry *entry,
					 const struct element *element)
{
	return element->expires_ns && element->serial == entry->serial;
}

#define SWEPT_ELEMENTS_MAX (1u << 20)

/* A packet that finds a store full takes this many steps. Each may miss the cache several times,
 * so all the sweeps of a packet also share a span of time, beyond which each takes only one. If a
 * sweep frees nothing the store rests, and refuses new keys without a look. */
#define SWEEP_STEPS 32u
#define SWEEP_SPAN_NS 4000ull
#define SWEEP_REST_NS 128000ull

/* One for each CPU, since the stack is too small. Starts zeroed. */
struct dynset_scratch {
	__u64 swept_ns; /* the time of the latest packet that swept, by which it is known */
	__u64 sweep_end_ns;
	struct element fresh;
	struct queue_entry entry;
	struct element_key limit_key;
};

/* Whoever makes an entry stale takes this many steps, which keeps the stale ones to a seventh of
 * the store's size. */
#define SWEEP_STEPS_PER_STALE 8u

static inline __u32 queue_capacity(__u32 dynset_size)
{
	return dynset_size + dynset_size / 4 + 256;
}

/* Where a generation's store is. The next one shares it if identity and shape are the same. */
struct dynset_place {
	__u64 identity, shape;
	__u32 slot;
	__u16 n_cpus; /* that may hold credit; with 0, none does */
	__u16 flags;  /* enum dynset_flag. A store keeps DYNSET_SHORT_KEYS as it was made. */
};

#define FORWARDS_MAX 256u

/* The part of the root that effects read. The indexes are an image's. */
struct statement_places {
	__u32 n_dynsets;
	__u32 logs; /* 1: it needs the ring of samples */
	struct dynset_place dynset[DYNSETS_MAX];
	__u32 forward_ifindex[FORWARDS_MAX];
};

/* One for each loaded program. Starts zeroed. */
struct statement_clock {
	__u64 fixed_ns; /* if not 0, the time that a classifier's caller has set */
	__u64 pad[7];	/* every packet reads that, and sweeps write what follows */
	__u64 full_until_ns[DYNSET_SLOTS]; /* the end of each store's rest */
};

/* Each finds its struct statement_params at offset .actions. One that is false takes .action. */
enum statement_op_code {
	OP_FIND = OP_FIRST_STATEMENT, /* stores LOOKUP_HIT or LOOKUP_MISS in key word .word */
	OP_ADD,
	OP_UPDATE, /* also renews the timeout */
	OP_DELETE,
	OP_LOG, /* an update, whose rate picks the samples; always true */
	OP_SET_DSCP,
	OP_SET_ETHER,
	OP_FORWARD, /* always takes .action, a VERDICT_REDIRECT */
};

#define LOG_PREFIX_BYTES 128

/* What a sample says of its statement. */
struct log_label {
	__u32 rule;
	__s32 level, group; /* -1 if it has none */
	__u32 pad;
	char prefix[LOG_PREFIX_BYTES];
};

struct statement_params {
	__u8 key_words; /* from KEY_SCRATCH; with none, .identity is the key */
	__u8 if_full;	/* the answer if there is no room for the element */
	__u8 limits;	/* a new element gets a bucket */
	__u8 counts;
	union {
		__u32 dynset, dscp, forward, ether_offset;
	};
	__u64 timeout_ns; /* 0: a new element stays */
	struct rate rate;
	union {
		__u32 identity[3];
		__u8 ether[6];
	};
	__u32 snaplen; /* for OP_LOG: the most bytes to keep, from the network header on */
	__u32 sweeps;  /* elements of the store may expire */
	__u32 credit;  /* a limit's entry among the credits; with 0, its identity picks one */
	struct log_label label;
};
_Static_assert(sizeof(struct statement_params) == 216, "effects are stored");

/* The arguments of dynset_run() and limit_run() that differ from packet to packet. */
struct statement_call {
	__u64 now_ns; /* 0 until the clock is read, which is at most once a packet */
	__u32 bytes;
	__u32 code;		/* enum statement_op_code */
	struct element_key key; /* the caller pads it with zeros */
};

#define LOG_RING_BYTES (1u << 20)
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

/* What became of packets that effects met, counted for each CPU. */
enum statement_event {
	EVENT_LOGGED,
	EVENT_LOG_SKIPPED, /* over the rate of samples */
	EVENT_LOG_LOST,	   /* the ring was full */
	EVENT_SET_FULL,
	STATEMENT_EVENTS
};
