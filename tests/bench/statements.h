/* What statements.c shares with its driver, statements.bpf.c. */
#pragma once

#include <linux/types.h>

#define SPAN_NS 250u
#define SPANS 1024u

/* One for each CPU. */
struct forger {
	__u32 sources; /* how many addresses to draw from; 0: all */
	__u32 ports;   /* likewise for the destination port, from 0 */
	__u64 seed;
	__u64 sent;
	__u64 timed_from_ns; /* when to begin filling in the rest; 0: never */
	__u64 started_ns;    /* of the packet before */
	__u64 longest_ns;
	__u64 packets_by_span[SPANS]; /* the last has all that took longer */
};
