/* The lease of an offloaded firewall's copy, which op_leasing() checks. Without it the copy passes
 * everything.
 *
 * A lease names copies by a hash of their rules. So it holds for the same rules in any generation,
 * and for no other copy that a rollback, a trial or a load brings back. */
#pragma once

#include <linux/types.h>

struct lease {
	__u64 end_ns; /* by CLOCK_MONOTONIC_COARSE; 0: there is no lease */
	/* They differ only around a swap, so that neither the old copy nor the new has a gap. */
	__u32 copy[2];
};
_Static_assert(sizeof(struct lease) == 16, "the lease is pinned");

static inline int lease_covers(const struct lease *lease, __u32 copy, __u64 now_ns)
{
	return (lease->copy[0] == copy || lease->copy[1] == copy) && now_ns < lease->end_ns;
}
