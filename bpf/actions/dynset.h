/* Finding, adding and expiring the elements of a store. See maps/statement.h. */
#pragma once

#include "bpf/actions/bucket.h"
#include "bpf/target/statements.h"

/* A timeout is renewed in steps, so that a flood seldom writes to its element. */
#define RENEWAL_STEP_NS NS_PER_MS

/* The coarse clock is at most a tick behind. It is trusted only far from an element's expiry. */
#define COARSE_TICK_MAX_NS (10 * NS_PER_MS)
#define COARSE_MARGIN_NS NS_PER_SECOND

INLINE void event_count(const struct generation *gen, enum statement_event event)
{
	struct cpu_totals *totals = totals_of(gen);

	if (totals)
		totals->events[event]++;
}

/* The clock is read even if it is fixed, so that a benchmark pays for it. */
INLINE __u64 clock_now_ns(const struct generation *gen, const struct statement_clock *clock,
			  struct statement_call *call)
{
	if (!call->now_ns) {
		const __u64 real_ns = clock_read_ns(gen);

		call->now_ns = clock->fixed_ns ?: real_ns;
	}
	return call->now_ns;
}

INLINE const struct dynset_place *place_of(const struct generation *gen,
					   const struct statement_params *statement)
{
	return &gen->root.statements.dynset[statement->dynset % DYNSETS_MAX];
}

INLINE __u64 *full_until_of(struct statement_clock *clock, __u64 slot)
{
	opaque(slot);
	return &clock->full_until_ns[slot % DYNSET_SLOTS];
}

INLINE __u64 expiry_of(const struct statement_params *statement, __u64 now_ns)
{
	return statement->timeout_ns ? now_ns + statement->timeout_ns : 0;
}

/* Returns 1 if the store or its queue is full. Another CPU may add the element first, which does
 * as well. */
GLOBAL int element_insert(const struct generation *gen, const struct statement_params *statement,
			  const struct element_key *key, __u64 now_ns)
{
	struct dynset_scratch *scratch;
	store_ref dynset;
	queue_ref queue;
	int status;

	if (!gen || !statement || !key)
		return 0;
	scratch = dynset_scratch_of(gen);
	dynset = dynset_at(gen, place_of(gen, statement)->slot);
	if (!scratch || !dynset)
		return 0;
	scratch->entry.key = *key;
	scratch->entry.serial = 0;
	scratch->fresh = (struct element){
		.expires_ns = expiry_of(statement, now_ns),
		.rate_tag = statement->limits ? statement->rate.tag : 0,
	};
	status = dynset_insert(dynset, &scratch->entry.key, &scratch->fresh);
	if (status || !statement->timeout_ns)
		return status == -E2BIG;
	queue = queue_at(gen, place_of(gen, statement));
	if (!queue || queue_push(queue, &scratch->entry))
		return 0;
	dynset_remove(dynset, &scratch->entry.key);
	return 1;
}

/* Puts a full store to rest, until a step makes room. Returns 1 if this packet is to sweep it, and
 * not one on another CPU. A store that comes second in a packet gets no rest, so that it comes
 * first in one of the next. */
GLOBAL int sweep_begin(const struct generation *gen, const struct statement_params *statement,
		       __u64 now_ns)
{
	struct dynset_scratch *scratch;
	struct statement_clock *clock;
	__u64 *full_until_ns, seen_ns;
	bool is_first;

	if (!gen || !statement)
		return 0;
	scratch = dynset_scratch_of(gen);
	clock = clock_of(gen);
	if (!scratch || !clock)
		return 0;
	is_first = scratch->swept_ns != now_ns || clock->fixed_ns || !statement->sweeps;
	full_until_ns = full_until_of(clock, place_of(gen, statement)->slot);
	seen_ns = *(volatile __u64 *)full_until_ns;
	if (now_ns < seen_ns ||
	    __sync_val_compare_and_swap(full_until_ns, seen_ns,
					now_ns + (is_first ? SWEEP_REST_NS : 0)) != seen_ns ||
	    !statement->sweeps)
		return 0;
	if (is_first)
		scratch->sweep_end_ns =
			clock->fixed_ns ? ~0ull : clock_read_ns(gen) + SWEEP_SPAN_NS;
	scratch->swept_ns = now_ns;
	return 1;
}

/* Examines the first entry of the store's queue. Returns 1 if the packet has time for another.
 * With a @now_ns of 0 it only drops what is stale. */
GLOBAL int sweep_step(const struct generation *gen, const struct statement_params *statement,
		      __u64 now_ns)
{
	struct dynset_scratch *scratch;
	struct statement_clock *clock;
	struct element *element;
	store_ref dynset;
	queue_ref queue;
	__u32 slot;

	if (!gen || !statement)
		return 0;
	slot = place_of(gen, statement)->slot;
	scratch = dynset_scratch_of(gen);
	clock = clock_of(gen);
	dynset = dynset_at(gen, slot);
	queue = queue_at(gen, place_of(gen, statement));
	if (!scratch || !clock || !dynset || !queue || !queue_pop(queue, &scratch->entry))
		return 0;
	element = dynset_find(dynset, &scratch->entry.key);
	if (!element || !queue_entry_is_current(&scratch->entry, element)) {
		*full_until_of(clock, slot) = 0;
	} else if (element_has_expired(element, now_ns)) {
		dynset_remove(dynset, &scratch->entry.key);
		*full_until_of(clock, slot) = 0;
	} else {
		scratch->entry.serial = ++element->serial;
		queue_push(queue, &scratch->entry);
	}
	return !now_ns || clock_read_ns(gen) <= scratch->sweep_end_ns;
}

/* The loop is here and the work in a global function, which the verifier follows only once.
 * Left rolled, it makes Linux 7.3 verify the whole program twice. */
INLINE void dynset_sweep(const struct generation *gen, const struct statement_params *statement,
			 __u64 now_ns, __u32 steps)
{
	UNROLLED
	for (__u32 step = 0; step < SWEEP_STEPS; step++) {
		int has_time = sweep_step(gen, statement, now_ns);

		opaque(has_time);
		opaque(steps);
		if (!has_time || step + 1 == steps)
			break;
	}
}

/* Adds the element that the key lacks, and sweeps for room if need be. Returns false if there is
 * none. Otherwise the element is there, unless memory is short. */
INLINE bool element_add(const struct generation *gen, const struct statement_params *statement,
			struct statement_clock *clock, const struct element_key *key, __u64 now_ns)
{
	if (now_ns < *full_until_of(clock, place_of(gen, statement)->slot))
		return false;
	if (!element_insert(gen, statement, key, now_ns))
		return true;
	if (!sweep_begin(gen, statement, now_ns))
		return false;
	dynset_sweep(gen, statement, now_ns, SWEEP_STEPS);
	return !element_insert(gen, statement, key, now_ns);
}

/* Returns the truth of a statement that found no room for its element. */
INLINE int dynset_was_full(const struct generation *gen, const struct statement_params *statement)
{
	event_count(gen, EVENT_SET_FULL);
	return !!statement->if_full;
}

/* Starts an expired element afresh, and renews a live one if asked to. */
INLINE void element_renew(struct element *element, const struct statement_params *statement,
			  __u64 now_ns, bool renews)
{
	const __u64 expires_ns = *(volatile __u64 *)&element->expires_ns;
	const __u64 renewed_ns = expiry_of(statement, now_ns);

	if (!expires_ns)
		return;
	if (expires_ns > now_ns) {
		if (renews && renewed_ns && renewed_ns - expires_ns >= RENEWAL_STEP_NS)
			element->expires_ns = renewed_ns;
	} else if (__sync_val_compare_and_swap(&element->expires_ns, expires_ns, renewed_ns) ==
		   expires_ns) {
		element->full_at = element->packets = element->bytes = 0;
		element->rate_tag = statement->limits ? statement->rate.tag : 0;
		element->origin = FROM_PACKET;
	}
}

/* True if the coarse clock, which costs far less, shows that the element is alive and needs no
 * renewal. False means only that the fine clock must decide. */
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

INLINE void element_count(struct element *element, const struct statement_params *statement,
			  __u32 bytes)
{
	if (statement->counts) {
		__sync_fetch_and_add(&element->packets, 1);
		__sync_fetch_and_add(&element->bytes, bytes);
	}
}

/* The element leaves a stale entry in the queue, so each deletion also clears some of those. */
INLINE void element_delete(const struct generation *gen, const struct statement_params *statement,
			   struct statement_clock *clock, store_ref dynset,
			   const struct element_key *key)
{
	if (!dynset_remove(dynset, key))
		return;
	*full_until_of(clock, place_of(gen, statement)->slot) = 0;
	dynset_sweep(gen, statement, 0, SWEEP_STEPS_PER_STALE);
}

/* Runs OP_FIND, OP_ADD, OP_UPDATE or OP_DELETE on a set or a meter. Returns 1 if the statement is
 * true, 0 if it is false, or minus an enum reason. */
GLOBAL int dynset_run(const struct generation *gen, const struct statement_params *statement,
		      struct statement_call *call)
{
	struct element_key key; /* Linux 6.1 takes a key only from the stack or from a map */
	struct statement_clock *clock;
	struct element *element;
	store_ref dynset;
	__u64 now_ns, cost;

	if (!gen || !statement || !call)
		return -REASON_MISSING_MAP;
	dynset = dynset_at(gen, place_of(gen, statement)->slot);
	clock = clock_of(gen);
	if (!dynset || !clock)
		return -REASON_MISSING_MAP;
	key = call->key;
	if (call->code == OP_DELETE) {
		element_delete(gen, statement, clock, dynset, &key);
		return true;
	}
	/* Read after the lookup, the clock would wait for all of its cache misses. */
	if (statement->rate.tag)
		clock_now_ns(gen, clock, call);
	element = dynset_find(dynset, &key);
	if (call->code == OP_FIND)
		return element && (element_is_fresh(gen, clock, element, 0) ||
				   !element_has_expired(element, clock_now_ns(gen, clock, call)));
	if (element && !statement->rate.tag &&
	    element_is_fresh(gen, clock, element,
			     call->code == OP_ADD ? 0 : statement->timeout_ns)) {
		element_count(element, statement, call->bytes);
		return true;
	}

	now_ns = clock_now_ns(gen, clock, call);
	if (!element && element_add(gen, statement, clock, &key, now_ns))
		element = dynset_find(dynset, &key);
	if (!element)
		return dynset_was_full(gen, statement);
	element_renew(element, statement, call->now_ns, call->code != OP_ADD);
	/* As in nftables, an element that has a bucket asks it, whichever rule updates it. */
	if (element->rate_tag && statement->rate.tag) {
		const bool conforms =
			rate_cost(&statement->rate, call->bytes, &cost) &&
			bucket_take(element, &statement->rate, cost, &cost, call->now_ns);

		if (conforms == !!statement->rate.over)
			return false;
	}
	element_count(element, statement, call->bytes);
	return true;
}
