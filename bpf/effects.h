/* The ops of statements that keep state or change something. See maps/effect.h. */
#pragma once

#include "bpf/effect_target.h"
#include "bpf/limit.h"
#include "bpf/take.h"

/* A timeout is renewed in steps, so that a flood seldom writes to its element. */
#define RENEWAL_STEP_NS NS_PER_MS

#define IPV4_CHECKSUM_BYTE 10

INLINE void event_count(const struct generation *gen, enum effect_event event)
{
	struct cpu_totals *totals = totals_of(gen);

	if (totals)
		totals->events[event]++;
}

/* The clock is read even if it is fixed, so that a benchmark pays for it. */
INLINE __u64 clock_now_ns(const struct effect_clock *clock)
{
	const __u64 real_ns = clock_read_ns();

	return clock->fixed_ns ?: real_ns;
}

INLINE __u64 call_now_ns(const struct generation *gen, struct effect_call *call)
{
	if (!call->now_ns) {
		const struct effect_clock *clock = clock_of(gen);

		call->now_ns = clock ? clock_now_ns(clock) : 0;
	}
	return call->now_ns;
}

INLINE void element_key_fill(struct element_key *to, const struct key *key,
			     const struct effect_params *effect)
{
	for (int word = 0; word < ELEMENT_KEY_WORDS; word++) {
		/* All ones or none, in arithmetic, to spare the verifier a branch for each word. */
		__s32 used = word - effect->key_words;

		opaque(used);
		to->word[word] = key->word[KEY_SCRATCH + word] & used >> 31;
	}
	if (!effect->key_words)
		__builtin_memcpy(to->word, effect->identity, sizeof(effect->identity));
}

/* False if the store is resting, or another CPU has just taken the turn. */
INLINE bool store_make_room(store_ref store, __u64 now_ns, __u64 *next_sweep_ns)
{
	const __u64 due_ns = *(volatile __u64 *)next_sweep_ns;
	struct sweep sweep = { .now_ns = now_ns };

	if (now_ns < due_ns || __sync_val_compare_and_swap(next_sweep_ns, due_ns,
							   now_ns + SWEEP_REST_MIN_NS) != due_ns)
		return false;
	store_sweep(store, &sweep);
	if (sweep.freed >= SWEEP_FREES_MAX)
		*next_sweep_ns = now_ns;
	else if (sweep.visited * SWEEP_REST_PER_VISIT_NS > SWEEP_REST_MIN_NS)
		*next_sweep_ns = now_ns + sweep.visited * SWEEP_REST_PER_VISIT_NS;
	return true;
}

/* Adds the element that the key lacks. Another CPU may add it first, which does as well. */
INLINE struct element *element_add(store_ref store, const struct element_key *key,
				   const struct element *fresh)
{
	store_insert(store, key, fresh);
	return store_find(store, key);
}

/* Starts an expired element afresh, and renews a live one if asked to. */
INLINE void element_renew(struct element *element, const struct element *fresh, __u64 now_ns,
			  bool renews)
{
	const __u64 expires_ns = *(volatile __u64 *)&element->expires_ns;
	const __u64 renewed_ns = fresh->expires_ns;

	if (!expires_ns)
		return;
	if (expires_ns > now_ns) {
		if (renews && renewed_ns && renewed_ns - expires_ns >= RENEWAL_STEP_NS)
			element->expires_ns = renewed_ns;
	} else if (__sync_val_compare_and_swap(&element->expires_ns, expires_ns, renewed_ns) ==
		   expires_ns) {
		element->full_at = element->packets = element->bytes = 0;
		element->rate_tag = fresh->rate_tag;
		element->declared = 0;
	}
}

/* As in nftables, an element that has a bucket asks it, whichever rule updates the element. */
INLINE bool element_meet(struct element *element, const struct effect_params *effect, __u32 bytes,
			 __u64 now_ns)
{
	if (element->rate_tag && effect->rate.tag) {
		/* A reload has changed the rate, and debts at the old one are forgiven. */
		if (element->rate_tag != effect->rate.tag) {
			element->rate_tag = effect->rate.tag;
			element->full_at = 0;
		}
		if (bucket_take(&element->full_at, &effect->rate, bytes, now_ns) ==
		    !!effect->rate.over)
			return false;
	}
	if (effect->counts) {
		__sync_fetch_and_add(&element->packets, 1);
		__sync_fetch_and_add(&element->bytes, bytes);
	}
	return true;
}

/* The key is on the stack, since Linux 6.1 takes one only from there or from a map. */
INLINE int store_apply(const struct generation *gen, const struct effect_params *effect,
		       struct effect_call *call, const struct element_key *key, __u32 code)
{
	__u64 slot = gen->root.effects.store[effect->store % STORES_MAX].slot;
	struct effect_clock *clock = clock_of(gen);
	store_ref store = clock ? store_at(gen, slot) : NULL;
	struct element *element, fresh;

	if (!store)
		return -REASON_MISSING_MAP;
	if (code == OP_DELETE) {
		store_remove(store, key);
		return true;
	}
	element = store_find(store, key);
	if (code == OP_FIND)
		return element && !(element->expires_ns &&
				    element_has_expired(element, call_now_ns(gen, call)));

	call_now_ns(gen, call);
	fresh = (struct element){
		.expires_ns = effect->timeout_ns ? call->now_ns + effect->timeout_ns : 0,
		.rate_tag = effect->limits ? effect->rate.tag : 0,
	};
	opaque(slot);
	if (!element)
		element = element_add(store, key, &fresh);
	if (!element && effect->sweeps &&
	    store_make_room(store, call->now_ns, &clock->next_sweep_ns[slot % STORE_SLOTS]))
		element = element_add(store, key, &fresh);
	if (!element) {
		event_count(gen, EVENT_SET_FULL);
		return !!effect->if_full;
	}
	element_renew(element, &fresh, call->now_ns, code != OP_ADD);
	return element_meet(element, effect, call->bytes, call->now_ns);
}

/* Runs OP_FIND, OP_ADD, OP_UPDATE or OP_DELETE on a set or a meter. Returns 1 if the statement is
 * true, 0 if it is false, or minus an enum reason. */
GLOBAL int store_run(const struct generation *gen, const struct effect_params *effect,
		     struct effect_call *call)
{
	struct element_key key;

	if (!gen || !effect || !call)
		return -REASON_MISSING_MAP;
	key = call->key;
	return store_apply(gen, effect, call, &key, call->code);
}

/* The same for a plain limit, or the bucket that picks a log's samples. Of @call it reads only the
 * time and the bytes. */
GLOBAL int limit_run(const struct generation *gen, const struct effect_params *effect,
		     struct effect_call *call)
{
	struct element_key key = { 0 };

	if (!gen || !effect || !call)
		return -REASON_MISSING_MAP;
	__builtin_memcpy(key.word, effect->identity, sizeof(effect->identity));
	return store_apply(gen, effect, call, &key, OP_UPDATE);
}

INLINE enum effect_event sample_take(frame_ctx *frame, const struct generation *gen,
				     struct machine *machine, const struct effect_params *effect)
{
	__u64 captured = machine->packet.network_offset + effect->snaplen;
	struct log_sample *sample = sample_reserve(gen);

	if (!sample)
		return EVENT_LOG_LOST;
	sample->time_ns = call_now_ns(gen, &machine->effect.call);
	sample->label = effect->label;
	sample->ifindex = frame_ifindex(frame);
	sample->length = machine->packet.length;
	sample->family = machine->packet.family;
	sample->ethertype = machine->walk.key.word[KEY_ETHERTYPE];
	__builtin_memcpy(sample->word, machine->walk.key.word, sizeof(sample->word));
	if (captured > sample->length)
		captured = sample->length;
	sample->captured = captured < LOG_FRAME_BYTES ? captured : LOG_FRAME_BYTES;
	/* No frame is empty, which the verifier learns from arithmetic alone. */
	captured = sample->captured - 1;
	opaque(captured);
	frame_copy(frame, sample->frame, captured % LOG_FRAME_BYTES + 1);
	sample_submit(sample);
	return EVENT_LOGGED;
}

/* Accounts for a change to 16 bits of the header, by equation 3 of RFC 1624. */
INLINE void ipv4_checksum_adjust(__u8 *checksum, __u16 before, __u16 after)
{
	__u32 sum = (__u16) ~(checksum[0] << 8 | checksum[1]) + (__u16)~before + after;

	sum = (sum & 0xffff) + (sum >> 16);
	sum = ~(sum + (sum >> 16));
	checksum[0] = sum >> 8;
	checksum[1] = sum;
}

INLINE int dscp_set(frame_ctx *frame, __u32 network_offset, __u32 family, __u32 dscp)
{
	__u8 *ip = frame_to_change(frame, network_offset, IPV4_CHECKSUM_BYTE + 2);
	__u16 before, after;

	if (!ip)
		return REASON_SHORT_IP;
	before = ip[0] << 8 | ip[1];
	if (family == FAMILY_IPV4) {
		after = (before & 0xff03) | dscp << 2;
		if (after != before)
			ipv4_checksum_adjust(ip + IPV4_CHECKSUM_BYTE, before, after);
	} else {
		after = (before & 0xf03f) | dscp << 6;
	}
	ip[0] = after >> 8;
	ip[1] = after;
	return FINE;
}

INLINE int ether_set(frame_ctx *frame, const struct effect_params *effect)
{
	__u8 *address = frame_to_change(frame, effect->ether_offset, sizeof(effect->ether));

	if (!address)
		return REASON_BAD_TABLE;
	__builtin_memcpy(address, effect->ether, sizeof(effect->ether));
	return FINE;
}

INLINE int answer_store(struct machine *machine)
{
	__u64 word = machine->op.word;

	opaque(word);
	if (word < KEY_DERIVED || word >= KEY_WORDS)
		return REASON_BAD_TABLE;
	machine->walk.key.word[word] = machine->effect.holds ? LOOKUP_HIT : LOOKUP_MISS;
	return FINE;
}

INLINE int statement_run(const struct generation *gen, struct machine *machine,
			 const struct effect_params *effect)
{
	struct effect_call *call = &machine->effect.call;

	call->bytes = machine->walk.key.word[KEY_LENGTH];
	if (!effect->key_words)
		return limit_run(gen, effect, call);
	call->code = machine->op.code;
	element_key_fill(&call->key, &machine->walk.key, effect);
	return store_run(gen, effect, call);
}

/* Runs machine->op. The next op follows, unless this one calls machine_take(). */
GLOBAL int effect_run(frame_ctx *frame, const struct generation *gen, struct machine *machine)
{
	const struct effect_params *effect;
	int truth;

	if (!gen || !machine)
		return REASON_MISSING_MAP;
	effect = table_at(gen, machine->op.actions, sizeof(*effect));
	if (!effect || machine->op.actions % sizeof(__u64) || machine->op.code < OP_FIND ||
	    machine->op.code > OP_FORWARD)
		return REASON_BAD_TABLE;
	if (machine->op.code == OP_SET_DSCP) {
		machine->walk.key.word[KEY_DSCP] = effect->dscp;
		return dscp_set(frame, machine->packet.network_offset, machine->packet.family,
				effect->dscp);
	}
	if (machine->op.code == OP_SET_ETHER)
		return ether_set(frame, effect);
	if (machine->op.code == OP_FORWARD) {
		frame_forward(gen->root.effects.forward_ifindex[effect->forward % FORWARDS_MAX]);
		return machine_take(machine, machine->op.action);
	}
	truth = statement_run(gen, machine, effect);
	if (truth < 0)
		return -truth;
	machine->effect.holds = truth;
	if (machine->op.code == OP_FIND)
		return answer_store(machine);
	if (machine->op.code == OP_LOG) {
		event_count(gen, machine->effect.holds ? sample_take(frame, gen, machine, effect) :
							 EVENT_LOG_SKIPPED);
		return FINE;
	}
	return machine->effect.holds ? FINE : machine_take(machine, machine->op.action);
}
