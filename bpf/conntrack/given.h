/* The conntrack word in a program that makes no lookup, and so needs no kernel module. A classifier
 * gives the word as an input. On an interface there is none. */
#pragma once

#include "bpf/conntrack/word.h"

GLOBAL int conntrack_find(frame_ctx *frame, struct machine *machine)
{
	const struct statement_clock *clock = clock_of(NULL);

	/* If an argument were unused, callers would not pass it, which the verifier refuses. */
	opaque(frame);
	if (!machine || !clock || !clock->gives_conntrack)
		return 0;
	return (int)conntrack_given(machine, clock->conntrack);
}
