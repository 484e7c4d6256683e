/* Actions and ops: what the static program does with a packet after a lookup. bpf/machine.h runs
 * them.
 *
 * An action is one 32-bit word. A plain action holds a counter and a verdict, which is all that
 * most rules need. Any other action points at a list of ops in the tables. A stage (one first-match
 * lookup) is such a list: ops that compute key words, then an OP_MATCH whose result selects the
 * next action. */
#pragma once

#include <linux/types.h>

typedef __u32 action_word;

/* The values of XDP_DROP, XDP_PASS, XDP_TX and XDP_REDIRECT. */
enum verdict {
	VERDICT_DROP = 1,
	VERDICT_ACCEPT = 2,
	VERDICT_ANSWER = 3, /* the frame has become a SYN-ACK, and goes back */
	VERDICT_REDIRECT = 4
};

#define ACTION_VERDICT_MASK 7u
#define ACTION_RUNS_OPS 8u
#define ACTION_SHIFT 4

/* In an image, @counter is an index into the image's counters. The loader replaces it with a
 * counter slot (maps/counters.h). */
static inline action_word action_plain(enum verdict verdict, __u32 counter)
{
	return counter << ACTION_SHIFT | verdict;
}

/* Returns an action that runs the ops at @offset, which is a multiple of 8. */
static inline action_word action_running(__u32 offset)
{
	return offset / 8 << ACTION_SHIFT | ACTION_RUNS_OPS;
}

static inline __u32 action_counter(action_word action)
{
	return action >> ACTION_SHIFT;
}

static inline __u32 action_ops(action_word action)
{
	return (action >> ACTION_SHIFT) * 8;
}

/* An op that takes no action continues with the next op. */
enum op_code {
	OP_MATCH = 1, /* walk .node; take the action at index min(result, .miss) of .actions */
	OP_LOOKUP,    /* walk .node; store min(result, .miss) in key word .word */
	OP_COUNT,     /* add the packet to the counter of the plain action .action */
	OP_GOTO,      /* take .action */
	OP_CALL,      /* take .action; OP_RETURN resumes at the next op */
	OP_RETURN,

	/* For packets that pass through several base chains. An accept is held until the last chain
	 * has run. */
	OP_ENTER, /* count the held action, if any, and call the base chain at .action */
	OP_HOLD,  /* hold the plain .action, and resume at the op after OP_ENTER */
	OP_HELD,  /* take the held action, or accept if there is none */

	/* These write key word .word. OP_LOAD and OP_EXISTS write .fill if the frame is too short
	 * or lacks the header. */
	OP_LOAD,    /* the 32 bits that end .end_bits after .origin, ANDed with .mask */
	OP_EXISTS,  /* 1, if the frame has those bits */
	OP_MASK,    /* (key word .selector & .mask) | .fill */
	OP_PKTTYPE, /* PACKET_HOST, PACKET_BROADCAST or PACKET_MULTICAST, ANDed with .mask */

	/* Skips a deferred counter of a rule that the packet never reached. See
	 * compiler/lower/tallies.c. */
	OP_SKIP, /* take .action if .rank is above that of the latest OP_CALL */

	/* Writes the word of maps/conntrack.h, ANDed with .mask, to key word .word. */
	OP_CONNTRACK,

	/* Writes a random number to key word .word. See maps/random.h. */
	OP_RANDOM,

	/* Codes from here up are statements (maps/statement.h). Their .action may be 0. */
	OP_FIRST_STATEMENT = 32,
};

enum {
	LOOKUP_HIT,
	LOOKUP_MISS
};

/* The header from which OP_LOAD and OP_EXISTS count their offset. */
enum origin {
	FROM_LINK,
	FROM_NETWORK,
	FROM_TRANSPORT,
	FROM_EXTENSION,	 /* the first IPv6 extension header of type .selector */
	FROM_TCP_OPTION, /* the first TCP option of kind .selector */
	FROM_PADDING,	 /* not a header: see op_trimming() */
	FROM_LEASE,	 /* nor is this: see op_leasing() */
	FROM_SCTP_CHUNK, /* the first SCTP chunk of type .selector */
	FROM_PAYLOAD,	 /* behind the transport header, as "@ih" is */
	FROM_TUNNEL,	 /* the inner header that .selector names: see maps/tunnel.h */
};

#define CALL_DEPTH_MAX 32

struct op {
	__u8 code;
	__u8 word;
	__u8 origin, selector;
	union {
		__u32 node;
		action_word action;
		__u32 end_bits;
		__u32 draw;
	};
	union {
		__u32 actions; /* the offset of .miss + 1 action words */
		__u32 mask;
	};
	union {
		__u32 miss;
		__u32 fill;
		__u32 rank;
	};
};
_Static_assert(sizeof(struct op) == 16, "ops are stored");

/* Returns the op that cuts the Ethernet padding off a packet between two base chains. It reuses
 * OP_EXISTS, because a program linked with an older classifier would drop every frame at an unknown
 * op code. */
static inline struct op op_trimming(__u8 spare_word)
{
	return (struct op){ .code = OP_EXISTS, .word = spare_word, .origin = FROM_PADDING };
}

/* Returns the op that writes 1 if the lease (maps/lease.h) covers @copy, and otherwise 0. An older
 * program takes it to ask for bits that no frame has, so there the copy passes everything. */
static inline struct op op_leasing(__u32 copy)
{
	return (struct op){
		.code = OP_EXISTS, .origin = FROM_LEASE, .end_bits = 1u << 30, .mask = copy
	};
}
