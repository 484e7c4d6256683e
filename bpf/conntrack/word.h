/* Gives a frame's conntrack word (maps/conntrack.h), and asks for it at most once. */
#pragma once

#include "bpf/target/statements.h"

#ifdef __bpf__
/* Returns the word of a parsed frame, or 0 if this program cannot tell. Each object defines it,
 * by given.h or with lookup.h. */
GLOBAL int conntrack_find(frame_ctx *frame, struct machine *machine);
#endif

/* Returns 0 if this program cannot tell, which is the fault REASON_NO_LOOKUP. */
INLINE __u32 conntrack_word(frame_ctx *frame __attribute__((unused)),
			    const struct generation *gen __attribute__((unused)),
			    struct machine *machine)
{
	if (!machine->packet.conntrack)
#ifdef __bpf__
		machine->packet.conntrack = conntrack_find(frame, machine);
#else
		machine->packet.conntrack = gen->state->conntrack ?: CONNTRACK_MISS;
#endif
	return machine->packet.conntrack;
}
