/* Times an XDP program over a tape of recorded frames (bpf/replay.bpf.c). */
#pragma once

#include "compiler/base/diag.h"
#include "maps/replay.h"

/* Starts zeroed. */
struct replay {
	struct bpf_object *object;
	struct replay_tape *tape;
	uint32_t n_frames;
};

int replay_open(struct replay *replay, struct diag *diag);
void replay_close(struct replay *replay);

/* Appends a frame, padded or cut to REPLAY_FRAME_BYTES. The tape must have room. */
void replay_add(struct replay *replay, const void *frame, size_t length);
void replay_frame(const struct replay *replay, uint32_t index, uint8_t frame[REPLAY_FRAME_BYTES]);

/* Measures the program's mean time over the first @count frames, minus the replay's overhead. */
int replay_time(struct replay *replay, int program_fd, uint32_t count, double *ns,
		struct diag *diag);
