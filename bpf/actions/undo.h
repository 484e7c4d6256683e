/* A shadow's later rules must see what its earlier ones rewrote, and nothing else may. So it does
 * rewrite the frame, and the bytes are put back before the policy in force reads them. */
#pragma once

#include "bpf/target/statements.h"

/* Call it before each rewrite by a shadow. */
INLINE void rewrites_prepare(frame_ctx *frame, struct machine *machine)
{
	struct shadow_state *state = &machine->shadow;
	const __u8 *bytes;

	if (state->has_rewritten)
		return;
	state->has_rewritten = true;
	bytes = frame_to_change(frame, 0, REWRITTEN_BYTES);
	if (bytes)
		__builtin_memcpy(state->link, bytes, REWRITTEN_BYTES);
	bytes = frame_to_change(frame, machine->packet.network_offset, REWRITTEN_BYTES);
	if (bytes)
		__builtin_memcpy(state->network, bytes, REWRITTEN_BYTES);
}

INLINE void rewrites_undo(frame_ctx *frame, struct machine *machine)
{
	struct shadow_state *state = &machine->shadow;
	__u8 *bytes;

	if (!state->has_rewritten)
		return;
	state->has_rewritten = false;
	bytes = frame_to_change(frame, 0, REWRITTEN_BYTES);
	if (bytes)
		__builtin_memcpy(bytes, state->link, REWRITTEN_BYTES);
	bytes = frame_to_change(frame, machine->packet.network_offset, REWRITTEN_BYTES);
	if (bytes)
		__builtin_memcpy(bytes, state->network, REWRITTEN_BYTES);
}
