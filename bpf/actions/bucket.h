/* Lock-free token buckets that all CPUs share. See struct rate.
 *
 * At 2 packets a second with a burst of 3, a packet costs 0.5 s and the depth is 1.5 s:
 *   now        10.0   10.0   10.0   10.0   10.5
 *   full at    10.5   11.0   11.5   over   12.0
 * A packet over the limit only reads the bucket, so a flood causes no contention between CPUs. */
#pragma once

#include "bpf/target/target.h"

/* Computes a packet's cost in ticks. Returns false if the packet is too long ever to conform. */
INLINE bool rate_cost(const struct rate *rate, __u32 bytes, __u64 *cost)
{
	*cost = rate->cost;
	if (!rate->most_bytes)
		return true;
	*cost = *cost * bytes + ((__u64)rate->fraction * bytes >> 32);
	return bytes <= rate->most_bytes;
}

/* Takes up to *@ticks from the element's bucket, and sets *@ticks to the amount taken. Returns
 * false, and takes nothing, if the bucket has less than @least. */
INLINE bool bucket_take(struct element *element, const struct rate *rate, __u64 least, __u64 *ticks,
			__u64 now_ns)
{
	const __u64 now = now_ns * TICKS_PER_NS, empty_at = now + rate->depth;
	__u64 *full_at = &element->full_at, seen, from;

	/* A reload has changed the rate, so start with a full bucket. */
	if (element->rate_tag != rate->tag) {
		element->rate_tag = rate->tag;
		*full_at = 0;
	}
	seen = *(volatile __u64 *)full_at;
	from = seen > now ? seen : now;
	if (from + least > empty_at)
		return false;
	if (*ticks > empty_at - from)
		*ticks = empty_at - from;
	/* If this fails, another CPU has just brought the bucket up to date. */
	if (seen < now && __sync_val_compare_and_swap(full_at, seen, now + *ticks) == seen)
		return true;
	if (__sync_fetch_and_add(full_at, *ticks) + *ticks <= empty_at)
		return true;
	/* Another CPU took the last token first. */
	__sync_fetch_and_add(full_at, -*ticks);
	return false;
}
