/* Adds a frame to its counters, and returns its verdict. */
#pragma once

#include "bpf/target/target.h"

INLINE void counter_add(struct counter *counter, __u32 bytes)
{
	counter->packets++;
	counter->bytes += bytes;
}

INLINE int count_action(const struct generation *gen, action_word action, __u32 bytes)
{
	struct counter *counter = counter_at(gen, action_counter(action));

	if (!counter)
		return REASON_MISSING_MAP;
	counter_add(counter, bytes);
	return FINE;
}

/* Counts a frame that no rule decides under @reason. Returns a plain action with @verdict. */
INLINE action_word decide_by_reason(const struct generation *gen, __u64 reason,
				    enum verdict verdict, __u32 bytes)
{
	struct cpu_totals *totals = totals_of(gen);

	opaque(reason);
	if (totals && reason < REASONS_MAX && !is_shadow(gen))
		counter_add(&totals->reason[reason], bytes);
	return action_plain(verdict, COUNTER_NOBODY);
}

/* Adds a frame to the totals but to no rule's counter, and returns its verdict. */
INLINE int conclude_in_totals(const struct generation *gen, action_word action, __u32 bytes)
{
	struct cpu_totals *totals = totals_of(gen);

	if (totals) {
		counter_add(&totals->all, bytes);
		totals->last_action = action;
	}
	return (int)(action & ACTION_VERDICT_MASK);
}

/* Counts a frame that the plain @action decided, and returns its verdict. */
INLINE int conclude(const struct generation *gen, action_word action, __u32 bytes)
{
	if (count_action(gen, action, bytes) != FINE)
		action = decide_by_reason(gen, REASON_MISSING_MAP, VERDICT_DROP, bytes);
	return conclude_in_totals(gen, action, bytes);
}
