/* Generates benchmark packets from a policy's rules. */
#pragma once

#include "compiler/lower/lower.h"
#include "loader/bench/replay.h"

/* Fills the tape. Each frame is a random point of a random rule, and the same on every run. */
void frames_draw(struct replay *replay, const struct lowering *lowering);
