/* Actions and ops: what happens between first matches.
 *
 * An action is one word. A plain one counts the packet and gives its verdict, which is all
 * that most rules ask. Any other points at a list of ops in the tables. A stage is such a
 * list: ops that derive key words, then an OP_MATCH whose result selects the next action. */
#pragma once

#include <linux/types.h>

typedef __u32 action_word;

/* The values of XDP_DROP, XDP_PASS and XDP_REDIRECT. */
enum verdict {
	VERDICT_DROP = 1,
	VERDICT_ACCEPT = 2,
	VERDICT_REDIRECT = 4
};

#define ACTION_VERDICT_MASK 7u
#define ACTION_RUNS_OPS 8u
#define ACTION_SHIFT 4

/* In an image @counter is an index of its counters; the loader turns it into a slot. */
static inline action_word action_plain(enum verdict verdict, __u32 counter)
{
	return counter << ACTION_SHIFT | verdict;
}

/* @offset is a multiple of 8. */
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

/* Ops that do not name an action go on to the op after them. */
enum op_code {
	OP_MATCH = 1, /* walk .node; take the action at index min(result, .miss) of .actions */
	OP_LOOKUP,    /* walk .node; store min(result, .miss) in key word .word */
	OP_COUNT,     /* add the packet to the counter of the plain action .action */
	OP_GOTO,      /* take .action */
	OP_CALL,      /* take .action, and come back to the next op at OP_RETURN */
	OP_RETURN,

	/* For packets that meet several base chains. */
	OP_ENTER, /* count any action that is held, and call the base chain at .action */
	OP_HOLD,  /* hold the plain .action, and come back to the op after OP_ENTER */
	OP_HELD,  /* take the action that is held, or with none accept */

	/* These store in key word .word. The first two store .fill if the frame lacks the bits. */
	OP_LOAD,    /* the 32 bits that end .end_bits after .origin, under .mask */
	OP_EXISTS,  /* 1 */
	OP_MASK,    /* key word .selector under .mask, with the bits of .fill */
	OP_PKTTYPE, /* PACKET_HOST, PACKET_BROADCAST or PACKET_MULTICAST, under .mask */

	/* For a rule that is counted late: compiler/lower/tallies.c. */
	OP_SKIP, /* take .action if .rank is above that of the latest OP_CALL */

	/* Those of bpf/actions/statements.h. Their .action is an action word or 0. */
	OP_FIRST_STATEMENT = 32,
};

enum {
	LOOKUP_HIT,
	LOOKUP_MISS
};

enum origin {
	FROM_LINK,
	FROM_NETWORK,
	FROM_TRANSPORT,
	FROM_EXTENSION,	 /* the first IPv6 extension header of type .selector */
	FROM_TCP_OPTION, /* the first of kind .selector */
	FROM_PADDING,	 /* which is never found, but cut off */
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

/* Trims the packet between two base chains. It has no code of its own, since a program that links
 * an older classifier would drop every frame at an op that it does not know. */
static inline struct op op_trimming(__u8 spare_word)
{
	return (struct op){ .code = OP_EXISTS, .word = spare_word, .origin = FROM_PADDING };
}
