/* Plain limits: a shared bucket, with each CPU's credit in front of it. See maps/credit.h. */
#pragma once

#include "bpf/actions/dynset.h"

INLINE __u64 limit_tag(const struct effect_params *effect)
{
	return ((__u64)effect->identity[1] << 32 | effect->identity[0]) + effect->rate.tag;
}

/* The ticks that a CPU may take ahead of need; 0 if that would not pay for a packet of @cost. */
INLINE __u64 limit_batch(const struct rate *rate, __u64 n_cpus, __u64 cost)
{
	__u64 batch = n_cpus ? rate->depth / (CREDIT_BURST_SHARE * n_cpus) : 0;

	if (batch > CREDIT_MAX_NS * TICKS_PER_NS)
		batch = CREDIT_MAX_NS * TICKS_PER_NS;
	return batch >= cost ? batch : 0;
}

/* Takes the entry over, unless another limit is likely to use the tokens that it has there. */
INLINE bool credit_claim(struct credit *credit, __u64 tag, __u64 now_ns)
{
	if (credit->tag == tag)
		return true;
	if (credit->ticks && now_ns < credit->until_ns + CREDIT_KEPT_NS)
		return false;
	*credit = (struct credit){ .tag = tag };
	return true;
}

/* Pays what @credit lacks of @cost from the bucket, and takes a batch with it. If the bucket
 * cannot pay, notes when it will have a batch again. */
INLINE bool credit_refill(struct credit *credit, struct element *element, const struct rate *rate,
			  __u64 cost, __u64 batch, __u64 now_ns)
{
	const __u64 lacking = cost - credit->ticks;
	__u64 ticks = lacking + batch;
	__s64 wait;

	credit->until_ns = now_ns;
	if (bucket_take(element, rate, lacking, &ticks, now_ns)) {
		credit->ticks = ticks - lacking;
		credit->refused = CREDIT_NONE_REFUSED;
		return true;
	}
	wait = element->full_at + lacking + batch - rate->depth - now_ns * TICKS_PER_NS;
	if (wait > (__s64)(CREDIT_WAIT_MAX_NS * TICKS_PER_NS))
		wait = CREDIT_WAIT_MAX_NS * TICKS_PER_NS;
	if (wait > 0)
		credit->until_ns += (__u64)wait / TICKS_PER_NS;
	credit->refused = cost;
	return false;
}

INLINE struct credit *credit_of(const struct generation *gen, const struct effect_params *effect)
{
	return credit_at(gen, effect->credit ?: effect->identity[2]);
}

/* The limit's key in the store of limits. The rest of it is always zero. */
INLINE const struct element_key *limit_key(struct store_scratch *scratch,
					   const struct effect_params *effect)
{
	__builtin_memcpy(scratch->limit_key.word, effect->identity, sizeof(effect->identity));
	return &scratch->limit_key;
}

#define NO_BUCKET 2

/* Asks the shared bucket. Returns as limit_run() does, or NO_BUCKET. */
GLOBAL int limit_charge(const struct generation *gen, const struct effect_params *effect,
			__u64 cost, __u64 now_ns)
{
	const struct effect_clock *clock;
	struct store_scratch *scratch;
	struct element *element;
	struct credit *credit;
	store_ref store;
	bool conforms;

	if (!gen || !effect)
		return -REASON_MISSING_MAP;
	store = store_at(gen, place_of(gen, effect)->slot);
	scratch = store_scratch_of(gen);
	if (!store || !scratch)
		return -REASON_MISSING_MAP;
	element = store_find(store, limit_key(scratch, effect));
	if (!element)
		return NO_BUCKET;
	element_renew(element, effect, now_ns, true);
	clock = clock_of(gen);
	credit = clock && !clock->fixed_ns ? credit_of(gen, effect) : NULL;
	if (credit && credit_claim(credit, limit_tag(effect), now_ns))
		conforms = credit_refill(
			credit, element, &effect->rate, cost,
			limit_batch(&effect->rate, place_of(gen, effect)->n_cpus, cost), now_ns);
	else
		conforms = bucket_take(element, &effect->rate, cost, &cost, now_ns);
	return conforms != !!effect->rate.over;
}

/* As store_run(), for a plain limit or the bucket that picks a log's samples. Of @call it reads
 * only the time and the bytes. */
GLOBAL int limit_run(const struct generation *gen, const struct effect_params *effect,
		     struct effect_call *call)
{
	struct store_scratch *scratch;
	struct effect_clock *clock;
	struct credit *credit;
	__u64 cost;
	int truth;

	if (!gen || !effect || !call)
		return -REASON_MISSING_MAP;
	credit = credit_of(gen, effect);
	if (!credit)
		return -REASON_MISSING_MAP;
	if (!rate_cost(&effect->rate, call->bytes, &cost))
		return !!effect->rate.over;
	if (__builtin_expect(credit->tag == limit_tag(effect) && credit->ticks >= cost, 1)) {
		credit->ticks -= cost;
		return !effect->rate.over;
	}

	clock = clock_of(gen);
	if (!clock)
		return -REASON_MISSING_MAP;
	if (clock_now_ns(gen, clock, call) < credit->until_ns && credit->tag == limit_tag(effect) &&
	    cost >= credit->refused)
		return !!effect->rate.over;
	truth = limit_charge(gen, effect, cost, call->now_ns);
	if (truth != NO_BUCKET)
		return truth;

	scratch = store_scratch_of(gen);
	if (scratch && element_add(gen, effect, clock, limit_key(scratch, effect), call->now_ns))
		truth = limit_charge(gen, effect, cost, call->now_ns);
	return truth != NO_BUCKET ? truth : store_was_full(gen, effect);
}
