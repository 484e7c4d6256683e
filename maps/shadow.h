/* A shadow is a generation that judges every frame before the policy in force does, and decides
 * nothing. It waits in the slot ROOT_STANDBY, so there is no shadow during a trial.
 *
 * It has its own dynsets, and no counters: its action words keep the image's counter indexes. The
 * frames on which the two disagree are counted in one more dynset, the last of its root. */
#pragma once

#include "maps/counters.h"

/* The part of a root that concerns shadows. */
struct shadow_meta {
	__u8 has_shadow;      /* in the root in force */
	__u8 is_shadow;	      /* in the shadow's root, as is the rest */
	__u8 drops_additions; /* it was loaded with --drop-additions */
	__u8 pad[5];
	__u64 given; /* the id of its image as saved without the running policy's additions */
	struct counter compared_before; /* REASON_SHADOWED when it was loaded */
};

#define COPY_RUNS_MAX 256u

/* In the root in force: the counter slots of a firewall's copy that has a follower, in ascending
 * runs. The copy would follow the shadow too, so it drops only frames that both accept. */
struct copy_slots {
	__u32 n_runs, pad;
	struct {
		__u32 first, last;
	} run[COPY_RUNS_MAX];
};

/* The key of a count of differences. The key of all zeros counts those that found no room. */
union difference_key {
	struct element_key element;
	struct {
		action_word in_force, shadow;
		__u64 policy; /* which was in force, since a later one may reuse the counter slot */
		__u32 cpu;    /* so that no two CPUs write to one element */
	};
};

#define DIFFERENCES_MAX (1u << 18)
