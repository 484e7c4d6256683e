/* What the data path needs to hand packets to readers (maps/sample.h). The host has no readers.
 *
 *   readers_of()     the table of readers, or NULL
 *   generation_now() the generation in force, or NULL
 *   ring_reserve()   room for @size bytes in the ring of a reader's slot, or NULL
 *   ring_submit()    publishes that record */
#pragma once

#include "bpf/target/target.h"
#include "maps/sample.h"

#ifdef __bpf__

INLINE struct readers *readers_of(void)
{
	return map_element(&xdpcls_readers, 0);
}

INLINE const struct generation *generation_now(void)
{
	return inner_map_element(&xdpcls_root, ROOT_IN_FORCE, 0);
}

INLINE void *ring_reserve(__u32 slot, __u32 size)
{
	void *ring = map_element(&xdpcls_rings, slot);

	return ring ? bpf_ringbuf_reserve(ring, size, 0) : NULL;
}

/* Readers poll, because waking one costs more than all the rest of a sample. */
INLINE void ring_submit(void *record)
{
	bpf_ringbuf_submit(record, BPF_RB_NO_WAKEUP);
}

#else

INLINE struct readers *readers_of(void)
{
	return NULL;
}

INLINE const struct generation *generation_now(void)
{
	return NULL;
}

INLINE void *ring_reserve(__u32 slot __attribute__((unused)), __u32 size __attribute__((unused)))
{
	return NULL;
}

INLINE void ring_submit(void *record __attribute__((unused)))
{
}

#endif
