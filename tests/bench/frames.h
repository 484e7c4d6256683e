/* Short frames to send, from a file with a description (frame_spec.h) on each line. */
#pragma once

#include "compiler/base/util.h"

enum {
	FRAMES_MAX = 32768,
	FRAME_BYTES = 64
};

struct frames {
	size_t count;
	uint8_t at[FRAMES_MAX][FRAME_BYTES];
};

/* Addresses them to 02:00:00:00:00:01. Any failure ends the process. */
void frames_read(struct frames *frames, const char *path);
