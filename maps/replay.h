/* The frames that the benchmark replays through a program. See bpf/replay.bpf.c. */
#pragma once

#include <linux/types.h>

#define REPLAY_FRAMES_MAX 32768u
#define REPLAY_HALF_BYTES 64u
#define REPLAY_FRAME_BYTES (2 * REPLAY_HALF_BYTES)

struct replay_half {
	__u64 word[REPLAY_HALF_BYTES / sizeof(__u64)];
};

/* The two halves of each frame are stored apart, so that a short frame takes one cache line. */
struct replay_tape {
	struct replay_half front[REPLAY_FRAMES_MAX], back[REPLAY_FRAMES_MAX];
	__u32 count, next;
	__u32 has_backs; /* some frame is longer than its front half */
	__u32 pad;
};
