/* The scratch memory of a generated program. It is per CPU and never pinned, so its layout is free
 * to change. The verifier does not track a map's contents, so it checks each piece of the program
 * once, whichever way led there. */
#pragma once

#include "bpf/target/state.h"

#define GENERATED_WORDS 1024

struct generated_state {
	__u32 words[GENERATED_WORDS]; /* those that a plan names past the key's */
	__u32 cursor;		      /* the ref that the packet follows */
	__u32 pad;
	__u64 trial_jiffies;	/* when this CPU last found the trial running */
	struct machine machine; /* the key, and what the functions of bpf/runtime.bpf.c need */
};
