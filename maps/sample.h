/* Layouts for the readers of packets: samplers, and readers of the log.
 *
 * A reader takes a slot of the pinned table below, and puts a ring buffer of its own in the same
 * slot of xdpcls_rings. So readers do not disturb each other, and none sees a packet from before it
 * came. While no sampler is active, a frame costs one test of .active. */
#pragma once

#include "maps/statement.h"

enum reader_kind {
	READS_SAMPLES,
	READS_LOG,
	READER_KINDS
};

#define READERS_PER_KIND 16u
#define READER_SLOTS (READER_KINDS * READERS_PER_KIND)
#define SAMPLE_FRAME_BYTES LOG_FRAME_BYTES
#define SAMPLE_EVERY_MAX (1u << 30)

/* The filters apply before the draw, so that a rare kind of packet is not lost in a flood. */
struct reader {
	/* By CLOCK_MONOTONIC. After it the data path deactivates the reader, which may be dead. */
	__u64 end_ns;
	__u32 every;   /* a frame that passes the filters is taken with a chance of one in this */
	__u32 burst;   /* if not 0, the data path doubles .every after this many samples */
	__u32 taken;   /* towards .burst */
	__u32 ifindex; /* 0: any */
	__u32 first_slot, last_slot; /* of the deciding counter */
	__u32 verdicts;		     /* a bit for each that is wanted */
	__u32 differing;	     /* 1: only frames that the shadow decides otherwise */
	__u64 lost;		     /* samples for which the ring had no room */
	__u64 pad[2];
};

struct readers {
	__u32 active[READER_KINDS]; /* a bit for each reader of the kind */
	__u64 seed;		    /* so that no sender can tell which frames are drawn */
	__u64 pad[6];
	struct reader reader[READER_SLOTS];
};
_Static_assert(sizeof(struct readers) == 2112, "the readers are pinned");

static inline __u32 reader_slot(enum reader_kind kind, __u32 index)
{
	return kind * READERS_PER_KIND + index;
}

struct sample {
	__u64 time_ns;	  /* by CLOCK_MONOTONIC */
	__u64 generation; /* its id: the actions' counters may mean other rules in the next one */
	__u32 ifindex;
	__u32 length, captured;	   /* of the frame, and of .frame */
	__u32 weight;		   /* the .every that it was drawn with */
	action_word action;	   /* the plain action that decided it */
	action_word shadow_action; /* the shadow's if its verdict differs, or 0 */
	__u8 frame[SAMPLE_FRAME_BYTES];
};

#define SAMPLE_FIRST_FACTOR 0x9e3779b97f4a7c15
#define SAMPLE_SECOND_FACTOR 0xbf58476d1ce4e5b9

/* How often a sampler that takes nothing has its lease checked, as one frame in so many. */
#define LEASE_CHECK_EVERY 4096u

/* Turns a count of frames into 32 random bits. Taking every Nth frame instead would see only one
 * part of traffic that has a rhythm. */
static inline __u32 sample_random(__u64 count)
{
	count *= SAMPLE_FIRST_FACTOR;
	return (count ^ count >> 32) * SAMPLE_SECOND_FACTOR >> 32;
}

static inline int sample_is_drawn(__u32 random, __u32 every)
{
	return !((__u64)random * every >> 32);
}
