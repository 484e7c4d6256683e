/* The scratch memory of a generated program. It is per CPU and never pinned, so its layout is free
 * to change. */
#pragma once

#include "bpf/state.h"

#define GENERATED_SLOTS 256

struct generated_state {
	__u32 slots[GENERATED_SLOTS];
	__u32 cursor;
	__u32 pad;
	struct machine machine; /* for the functions of bpf/runtime.bpf.c */
};
