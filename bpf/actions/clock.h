/* Tells the time of a packet, and whether an element has expired by then. */
#pragma once

#include "bpf/target/statements.h"

/* The coarse clock lags by at most one kernel tick. It is trusted only if an element's expiry is
 * more than the margin away. */
#define COARSE_TICK_MAX_NS (10 * NS_PER_MS)
#define COARSE_MARGIN_NS NS_PER_SECOND

/* Returns the packet's time. Reads the clock even if the time is fixed, so that benchmarks include
 * that cost. */
INLINE __u64 clock_now_ns(const struct generation *gen, const struct statement_clock *clock,
			  struct statement_args *call)
{
	if (!call->now_ns) {
		const __u64 real_ns = clock_read_ns(gen);

		call->now_ns = clock->fixed_ns ?: real_ns;
	}
	return call->now_ns;
}

/* Returns true if the cheap coarse clock shows that the element is alive and needs no renewal.
 * False means only that the precise clock must decide. */
INLINE bool element_is_fresh(const struct generation *gen, const struct statement_clock *clock,
			     const struct element *element, __u64 renewal_ns)
{
	const __u64 expires_ns = element->expires_ns;
	__u64 coarse_ns;

	if (!expires_ns)
		return true;
	if (clock->fixed_ns)
		return false;
	coarse_ns = clock_read_coarse_ns(gen);
	return expires_ns > coarse_ns + COARSE_MARGIN_NS &&
	       (!renewal_ns || expires_ns - (coarse_ns + renewal_ns) < COARSE_TICK_MAX_NS);
}

INLINE bool element_is_alive(const struct generation *gen, const struct statement_clock *clock,
			     const struct element *element, struct statement_args *call)
{
	return element_is_fresh(gen, clock, element, 0) ||
	       !element_has_expired(element, clock_now_ns(gen, clock, call));
}
