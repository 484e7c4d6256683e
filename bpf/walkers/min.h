/* A minimum without a branch, for the walkers. */
#pragma once

#include "bpf/target/target.h"

/* For values below 2^63. BPF has no conditional move, and a branch here would be unpredictable. */
INLINE __u64 min_branchless(__u64 known, __u64 other)
{
	__s64 gain = (__s64)(other - known), keep = gain >> 63;

	opaque(keep);
	return known + (gain & keep);
}
