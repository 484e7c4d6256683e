/* Gives a frame's conntrack word (maps/conntrack.h), and asks for it at most once. */
#pragma once

#include <linux/in.h>

#include "bpf/target/statements.h"

/* Whether the frame's own ports can be looked up. */
INLINE bool has_tracked_ports(const struct machine *machine)
{
	const __u32 protocol = machine->walk.key.word[KEY_L4PROTO];

	return machine->packet.transport_offset &&
	       (protocol == IPPROTO_TCP || protocol == IPPROTO_UDP);
}

/* @given is a word, or 0 for that of a kernel which has no entries. */
INLINE __u32 conntrack_given(const struct machine *machine, __u32 given)
{
	return given ?: has_tracked_ports(machine) ? CONNTRACK_MISS : CONNTRACK_UNKNOWN;
}

#ifdef __bpf__

/* Returns the word of a parsed frame, or 0 if this program cannot tell. Each object defines it,
 * by given.h or with lookup.h. */
GLOBAL int conntrack_find(frame_ctx *frame, struct machine *machine);

INLINE __u32 conntrack_ask(frame_ctx *frame, const struct generation *gen, struct machine *machine)
{
	machine->conntrack_cache.is_used = gen->root.caches_conntrack;
	return conntrack_find(frame, machine);
}
#else
#define conntrack_ask(frame, gen, machine) conntrack_given(machine, (gen)->state->conntrack)
#endif

/* Returns 0 if this program cannot tell, which is the fault REASON_NO_LOOKUP. */
INLINE __u32 conntrack_word(frame_ctx *frame __attribute__((unused)),
			    const struct generation *gen __attribute__((unused)),
			    struct machine *machine)
{
	if (!machine->packet.conntrack)
		machine->packet.conntrack = conntrack_ask(frame, gen, machine);
	return machine->packet.conntrack;
}
