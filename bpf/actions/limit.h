/* Runs plain limits: a shared token bucket, with a per-CPU cache of tokens. See maps/credit.h. */
#pragma once

#include "bpf/actions/dynset.h"

INLINE __u64 limit_tag(const struct statement_params *statement)
{
	return ((__u64)statement->identity[1] << 32 | statement->identity[0]) + statement->rate.tag;
}

/* Returns how many ticks a CPU may take in advance, or 0 if that would be less than @cost. */
INLINE __u64 limit_batch(const struct rate *rate, __u64 n_cpus, __u64 cost)
{
	__u64 batch = n_cpus ? rate->depth / (CREDIT_BURST_SHARE * n_cpus) : 0;

	if (batch > CREDIT_MAX_NS * TICKS_PER_NS)
		batch = CREDIT_MAX_NS * TICKS_PER_NS;
	return batch >= cost ? batch : 0;
}

/* Claims the entry for the limit @tag. Fails if another limit recently left tokens in it. */
INLINE bool credit_claim(struct credit *credit, __u64 tag, __u64 now_ns)
{
	if (credit->tag == tag)
		return true;
	if (credit->ticks && now_ns < credit->until_ns + CREDIT_KEPT_NS)
		return false;
	*credit = (struct credit){ .tag = tag };
	return true;
}

/* Takes from the bucket what @credit lacks of @cost, plus a batch. If the bucket has too little,
 * notes when it will hold a batch again, and returns false. */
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

INLINE struct credit *credit_of(const struct generation *gen,
				const struct statement_params *statement)
{
	return credit_at(gen, statement->credit ?: statement->identity[2]);
}

/* Returns the limit's key in the dynset of limits. The words after the identity stay zero. */
INLINE const struct element_key *limit_key(struct dynset_scratch *scratch,
					   const struct statement_params *statement)
{
	__builtin_memcpy(scratch->limit_key.word, statement->identity, sizeof(statement->identity));
	return &scratch->limit_key;
}

#define NO_BUCKET 2

/* Charges @cost to the shared bucket. Returns as limit_run() does, or NO_BUCKET. */
GLOBAL int limit_charge(const struct generation *gen, const struct statement_params *statement,
			__u64 cost, __u64 now_ns)
{
	const struct statement_clock *clock;
	struct dynset_scratch *scratch;
	struct element *element;
	struct credit *credit;
	dynset_ref dynset;
	bool conforms;

	if (!gen || !statement)
		return -REASON_MISSING_MAP;
	dynset = dynset_at(gen, place_of(gen, statement)->slot);
	scratch = dynset_scratch_of(gen);
	if (!dynset || !scratch)
		return -REASON_MISSING_MAP;
	element = dynset_find(dynset, limit_key(scratch, statement));
	if (!element)
		return NO_BUCKET;
	element_renew(element, statement, now_ns, true);
	clock = clock_of(gen);
	credit = clock && !clock->fixed_ns ? credit_of(gen, statement) : NULL;
	if (credit && credit_claim(credit, limit_tag(statement), now_ns))
		conforms = credit_refill(
			credit, element, &statement->rate, cost,
			limit_batch(&statement->rate, place_of(gen, statement)->n_cpus, cost),
			now_ns);
	else
		conforms = bucket_take(element, &statement->rate, cost, &cost, now_ns);
	return conforms != !!statement->rate.over;
}

/* Runs a plain limit, or the limit on a log's samples. Returns as dynset_run() does. It reads only
 * the time and the bytes from @call. */
GLOBAL int limit_run(const struct generation *gen, const struct statement_params *statement,
		     struct statement_args *call)
{
	struct dynset_scratch *scratch;
	struct statement_clock *clock;
	struct credit *credit;
	__u64 cost;
	int truth;

	if (!gen || !statement || !call)
		return -REASON_MISSING_MAP;
	credit = credit_of(gen, statement);
	if (!credit)
		return -REASON_MISSING_MAP;
	if (!rate_cost(&statement->rate, call->bytes, &cost))
		return !!statement->rate.over;
	if (__builtin_expect(credit->tag == limit_tag(statement) && credit->ticks >= cost, 1)) {
		credit->ticks -= cost;
		return !statement->rate.over;
	}

	clock = clock_of(gen);
	if (!clock)
		return -REASON_MISSING_MAP;
	if (clock_now_ns(gen, clock, call) < credit->until_ns &&
	    credit->tag == limit_tag(statement) && cost >= credit->refused)
		return !!statement->rate.over;
	truth = limit_charge(gen, statement, cost, call->now_ns);
	if (truth != NO_BUCKET)
		return truth;

	scratch = dynset_scratch_of(gen);
	if (scratch &&
	    element_add(gen, statement, clock, NULL, limit_key(scratch, statement), call->now_ns))
		truth = limit_charge(gen, statement, cost, call->now_ns);
	return truth != NO_BUCKET ? truth : dynset_was_full(gen, statement);
}
