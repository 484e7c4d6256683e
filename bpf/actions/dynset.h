/* Finds, adds and expires the elements of a dynset (a live set's kernel map). See
 * maps/statement.h. */
#pragma once

#include "bpf/actions/bucket.h"
#include "bpf/actions/interval.h"
#include "bpf/actions/pool.h"

/* A timeout is renewed in steps, so that a flood seldom writes to its element. */
#define RENEWAL_STEP_NS NS_PER_MS

INLINE void event_count(const struct generation *gen, enum statement_event event)
{
	struct cpu_totals *totals = totals_of(gen);

	if (totals && !is_shadow(gen))
		totals->events[event]++;
}

INLINE const struct dynset_binding *place_of(const struct generation *gen,
					     const struct statement_params *statement)
{
	return binding_at(gen, statement->dynset);
}

INLINE __u64 *full_until_of(const struct generation *gen, struct statement_clock *clock,
			    struct pool *pool, __u32 slot)
{
	return pool ? &member_of(pool, slot)->full_until_ns : map_rest_end(gen, clock, slot);
}

INLINE __u64 expiry_of(const struct statement_params *statement, __u64 now_ns)
{
	return statement->timeout_ns ? now_ns + statement->timeout_ns : 0;
}

/* Inserts an element for @key. Returns 1 if the dynset or its queue is full. It is no error if
 * another CPU inserts the element first. */
GLOBAL int element_insert(const struct generation *gen, const struct statement_params *statement,
			  const struct element_key *key, __u64 now_ns)
{
	struct dynset_scratch *scratch;
	dynset_ref dynset;
	struct pool *pool;
	__u32 slot;
	int status;

	if (!gen || !statement || !key)
		return 0;
	slot = place_of(gen, statement)->slot;
	scratch = dynset_scratch_of(gen);
	dynset = dynset_at(gen, slot);
	if (!scratch || !dynset)
		return 0;
	scratch->entry.key = *key;
	scratch->entry.serial = 0;
	scratch->fresh = (struct element){
		.expires_ns = expiry_of(statement, now_ns),
		.rate_tag = statement->limits ? statement->rate.tag : 0,
	};
	pool = pool_of(gen, slot);
	status = slot_insert(pool, slot, dynset, &scratch->entry.key, &scratch->fresh);
	if (status || !statement->timeout_ns)
		return status == -E2BIG;
	if (slot_push(gen, place_of(gen, statement), pool, slot, dynset, scratch))
		return 0;
	slot_remove(pool, slot, dynset, &scratch->entry.key);
	return 1;
}

/* Claims the sweep of a full dynset, and starts its rest (maps/statement.h), which ends early if a
 * step makes room. Returns 1 if this packet is to sweep, and not one on another CPU.
 *
 * Only the first dynset that a packet sweeps rests. The others had less time, and this lets a later
 * packet sweep them first. */
GLOBAL int sweep_begin(const struct generation *gen, const struct statement_params *statement,
		       __u64 now_ns)
{
	struct dynset_scratch *scratch;
	struct statement_clock *clock;
	__u64 *full_until_ns, seen_ns;
	bool is_first;
	__u32 slot;

	if (!gen || !statement)
		return 0;
	scratch = dynset_scratch_of(gen);
	clock = clock_of(gen);
	if (!scratch || !clock)
		return 0;
	is_first = scratch->swept_ns != now_ns || clock->fixed_ns || !statement->sweeps;
	slot = place_of(gen, statement)->slot;
	full_until_ns = full_until_of(gen, clock, pool_of(gen, slot), slot);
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

/* Examines the first entry in the queue of @slot, which is the statement's or another of its pool.
 * Returns 1 if the packet has time for another step. If @now_ns is 0, it only drops stale
 * entries. */
GLOBAL int sweep_step(const struct generation *gen, const struct statement_params *statement,
		      __u32 slot, __u64 now_ns)
{
	struct dynset_scratch *scratch;
	struct statement_clock *clock;
	struct element *element;
	struct pool *pool;
	dynset_ref dynset;

	if (!gen || !statement)
		return 0;
	scratch = dynset_scratch_of(gen);
	clock = clock_of(gen);
	dynset = dynset_at(gen, slot);
	pool = pool_of(gen, slot);
	if (!scratch || !clock || !dynset ||
	    !slot_pop(gen, place_of(gen, statement), pool, slot, dynset, scratch))
		return 0;
	element = dynset_find(dynset, &scratch->entry.key);
	if (!element || !queue_entry_is_current(&scratch->entry, element)) {
		*full_until_of(gen, clock, pool, slot) = 0;
	} else if (element_has_expired(element, now_ns)) {
		slot_remove(pool, slot, dynset, &scratch->entry.key);
		*full_until_of(gen, clock, pool, slot) = 0;
	} else {
		scratch->entry.serial = ++element->serial;
		slot_push(gen, place_of(gen, statement), pool, slot, dynset, scratch);
	}
	return !now_ns || clock_read_ns(gen) <= scratch->sweep_end_ns;
}

/* The loop's body is a global function, which the verifier checks only once. The loop is unrolled,
 * or Linux 7.3 would verify the whole program twice. */
INLINE void dynset_sweep(const struct generation *gen, const struct statement_params *statement,
			 __u32 slot, __u64 now_ns, __u32 steps)
{
	UNROLLED
	for (__u32 step = 0; step < SWEEP_STEPS; step++) {
		int has_time = sweep_step(gen, statement, slot, now_ns);

		opaque(has_time);
		opaque(steps);
		if (!has_time || step + 1 == steps)
			break;
	}
}

/* The members of a pool do not wait to be full before they give up expired elements. Each new
 * element pays for two steps in its own member. The others take turns, since one that gets no
 * packets would never shrink. A turn lasts while it frees elements. */
INLINE void pool_tidy(const struct generation *gen, const struct statement_params *statement,
		      struct pool *pool, __u32 slot, __u64 now_ns)
{
	__u32 count;

	sweep_step(gen, statement, slot, now_ns);
	sweep_step(gen, statement, slot, now_ns);
	slot = slot_of_member(slot_map(slot), pool->cursor % pool->last + 1);
	count = member_of(pool, slot)->count;
	sweep_step(gen, statement, slot, now_ns);
	if (member_of(pool, slot)->count < count)
		sweep_step(gen, statement, slot, now_ns);
	else
		pool->cursor++;
}

/* Adds an element for @key, and sweeps to make room if needed. Returns false if there is no room.
 * Otherwise the element exists, unless the kernel is out of memory. */
INLINE bool element_add(const struct generation *gen, const struct statement_params *statement,
			struct statement_clock *clock, struct pool *pool,
			const struct element_key *key, __u64 now_ns)
{
	const __u32 slot = place_of(gen, statement)->slot;

	if (now_ns < *full_until_of(gen, clock, pool, slot))
		return false;
	if (pool)
		pool_tidy(gen, statement, pool, slot, now_ns);
	if (!element_insert(gen, statement, key, now_ns))
		return true;
	if (!sweep_begin(gen, statement, now_ns))
		return false;
	dynset_sweep(gen, statement, slot, now_ns, SWEEP_STEPS);
	return !element_insert(gen, statement, key, now_ns);
}

/* Counts a full set, and returns the statement's truth for that case. */
INLINE int dynset_was_full(const struct generation *gen, const struct statement_params *statement)
{
	event_count(gen, EVENT_SET_FULL);
	return !!statement->if_full;
}

/* Resets an expired element. Extends the timeout of a live one if @renews is set. */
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

INLINE void element_count(struct element *element, const struct statement_params *statement,
			  __u32 bytes)
{
	if (statement->counts) {
		__sync_fetch_and_add(&element->packets, 1);
		__sync_fetch_and_add(&element->bytes, bytes);
	}
}

/* The element counts from 0, so the bytes that were declared as used are added from its key. */
INLINE bool quota_charge(struct element *element, const struct statement_params *statement,
			 __u32 bytes)
{
	const __u64 used = quota_declared_use(statement->identity) +
			   __sync_fetch_and_add(&element->bytes, bytes) + bytes;

	return (used > statement->quota) == !!statement->rate.over;
}

/* A deletion leaves a stale entry in the queue, so it also sweeps a few stale entries out. */
INLINE void element_delete(const struct generation *gen, const struct statement_params *statement,
			   struct statement_clock *clock, dynset_ref dynset,
			   const struct element_key *key)
{
	const __u32 slot = place_of(gen, statement)->slot;
	struct pool *pool = pool_of(gen, slot);

	if (!slot_remove(pool, slot, dynset, key))
		return;
	*full_until_of(gen, clock, pool, slot) = 0;
	dynset_sweep(gen, statement, slot, 0, SWEEP_STEPS_PER_STALE);
}

/* Ends a lookup, which found @element for the exact key, or NULL. */
INLINE bool element_match(const struct generation *gen, const struct statement_params *statement,
			  struct statement_clock *clock, dynset_ref dynset, struct element *element,
			  struct statement_args *call)
{
	if (element && !element_is_alive(gen, clock, element, call))
		element = NULL;
	if (!element && interval_words(place_of(gen, statement)->flags))
		element = interval_find(gen, place_of(gen, statement), dynset, call);
	if (!element)
		return statement->counts == COUNTS_ONLY;
	element_count(element, statement, call->bytes);
	return true;
}

/* As in nftables, an element's own bucket applies, whichever rule updates it. */
INLINE bool element_charge(struct element *element, const struct statement_params *statement,
			   const struct statement_args *call)
{
	bool holds = true;
	__u64 cost;

	if (element->rate_tag && statement->rate.tag) {
		const bool conforms =
			rate_cost(&statement->rate, call->bytes, &cost) &&
			bucket_take(element, &statement->rate, cost, &cost, call->now_ns);

		holds = conforms != !!statement->rate.over;
	}
	if (holds || statement->counts == COUNTS_ALL)
		element_count(element, statement, call->bytes);
	return holds;
}

/* Runs OP_FIND, OP_ADD, OP_UPDATE or OP_DELETE on a set, meter or quota. Returns 1 if the statement
 * is true, 0 if it is false, or minus an enum reason. */
GLOBAL int dynset_run(const struct generation *gen, const struct statement_params *statement,
		      struct statement_args *call)
{
	struct element_key key; /* Linux 6.1 takes a key only from the stack or from a map */
	struct statement_clock *clock;
	struct element *element;
	dynset_ref dynset;
	struct pool *pool;
	__u64 now_ns;
	__u32 slot;

	if (!gen || !statement || !call)
		return -REASON_MISSING_MAP;
	slot = place_of(gen, statement)->slot;
	/* Most members that rules only look up are empty, and a pool's buckets miss the cache. */
	pool = call->code == OP_FIND ? pool_of(gen, slot) : NULL;
	if (pool && !member_of(pool, slot)->count)
		return false;
	dynset = dynset_at(gen, slot);
	clock = clock_of(gen);
	if (!dynset || !clock)
		return -REASON_MISSING_MAP;
	key = call->key;
	key.word[POOL_WORD_MEMBER] |= slot_member(slot);
	if (call->code == OP_DELETE) {
		element_delete(gen, statement, clock, dynset, &key);
		return true;
	}
	/* Read the clock first. After the lookup, the read would wait for the lookup's cache
	 * misses. */
	if (statement->rate.tag)
		clock_now_ns(gen, clock, call);
	element = dynset_find(dynset, &key);
	if (statement->counts == COUNTS_QUOTA)
		return element ? quota_charge(element, statement, call->bytes) :
				 -REASON_MISSING_MAP;
	if (call->code == OP_FIND || statement->counts == COUNTS_ONLY)
		return element_match(gen, statement, clock, dynset, element, call);
	if (element && !statement->rate.tag &&
	    element_is_fresh(gen, clock, element,
			     call->code == OP_ADD ? 0 : statement->timeout_ns)) {
		element_count(element, statement, call->bytes);
		return true;
	}

	now_ns = clock_now_ns(gen, clock, call);
	if (!element && element_add(gen, statement, clock, pool_of(gen, slot), &key, now_ns))
		element = dynset_find(dynset, &key);
	if (!element)
		return dynset_was_full(gen, statement);
	element_renew(element, statement, call->now_ns, call->code != OP_ADD);
	return element_charge(element, statement, call);
}
