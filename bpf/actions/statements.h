/* Runs the ops of statements: set updates, limits, logs, rewrites and forwarding. See
 * maps/statement.h. */
#pragma once

#include "bpf/actions/dynset.h"
#include "bpf/actions/limit.h"
#include "bpf/actions/sample.h"
#include "bpf/actions/take.h"
#include "bpf/actions/undo.h"

#define IPV4_CHECKSUM_BYTE 10

INLINE __u64 call_now_ns(const struct generation *gen, struct statement_args *call)
{
	const struct statement_clock *clock = clock_of(gen);

	return clock ? clock_now_ns(gen, clock, call) : 0;
}

INLINE void element_key_fill(struct element_key *to, const struct key *key,
			     const struct statement_params *statement)
{
	for (int word = 0; word < ELEMENT_KEY_WORDS; word++) {
		/* All ones or none, in arithmetic, to spare the verifier a branch for each word. */
		__s32 used = word - statement->key_words;

		opaque(used);
		to->word[word] = key->word[KEY_SCRATCH + word] & used >> 31;
	}
	if (!statement->key_words)
		__builtin_memcpy(to->word, statement->identity, sizeof(statement->identity));
}

INLINE enum statement_event sample_take(frame_ctx *frame, const struct generation *gen,
					struct machine *machine,
					const struct statement_params *statement)
{
	return log_offer(frame, machine, statement, call_now_ns(gen, &machine->statement.call));
}

/* Updates the checksum for a change to 16 bits of the header (RFC 1624, equation 3). */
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

INLINE int ether_set(frame_ctx *frame, const struct statement_params *statement)
{
	__u8 *address = frame_to_change(frame, statement->ether_offset, sizeof(statement->ether));

	if (!address)
		return REASON_BAD_TABLE;
	__builtin_memcpy(address, statement->ether, sizeof(statement->ether));
	return FINE;
}

INLINE int op_find_finish(struct machine *machine)
{
	__u64 word = machine->op.word;

	opaque(word);
	if (word < KEY_DERIVED || word >= KEY_WORDS)
		return REASON_BAD_TABLE;
	machine->walk.key.word[word] = machine->statement.holds ? LOOKUP_HIT : LOOKUP_MISS;
	return FINE;
}

INLINE int statement_apply(const struct generation *gen, struct machine *machine,
			   const struct statement_params *statement)
{
	struct statement_args *call = &machine->statement.call;

	call->bytes = machine->walk.key.word[KEY_LENGTH];
	/* The CPUs' credits belong to the policy in force, so a shadow goes to its own bucket. */
	if (!statement->key_words && machine->op.code != OP_ADD && !is_shadow(gen))
		return limit_run(gen, statement, call);
	call->code = machine->op.code;
	element_key_fill(&call->key, &machine->walk.key, statement);
	return dynset_run(gen, statement, call);
}

/* It is a function of its own so that its stack does not add to that of the calls for dynsets. */
GLOBAL int log_finish(frame_ctx *frame, const struct generation *gen, struct machine *machine,
		      const struct statement_params *statement)
{
	if (!gen || !machine || !statement)
		return REASON_MISSING_MAP;
	event_count(gen, machine->statement.holds ? sample_take(frame, gen, machine, statement) :
						    EVENT_LOG_SKIPPED);
	return FINE;
}

/* Runs machine->op. The next op follows, unless this one calls machine_take(). */
GLOBAL int statement_run(frame_ctx *frame, const struct generation *gen, struct machine *machine)
{
	const struct statement_params *statement;
	int truth;

	if (!gen || !machine)
		return REASON_MISSING_MAP;
	statement = table_at(gen, machine->op.actions, sizeof(*statement));
	if (!statement || machine->op.actions % sizeof(__u64) || machine->op.code < OP_FIND ||
	    machine->op.code > OP_FORWARD)
		return REASON_BAD_TABLE;
	if (is_shadow(gen)) {
		if (machine->op.code == OP_LOG)
			return FINE;
		if (machine->op.code == OP_FORWARD)
			return machine_take(machine, machine->op.action);
		if (machine->op.code == OP_SET_DSCP || machine->op.code == OP_SET_ETHER)
			rewrites_prepare(frame, machine);
	}
	if (machine->op.code == OP_SET_DSCP) {
		machine->walk.key.word[KEY_DSCP] = statement->dscp;
		return dscp_set(frame, machine->packet.network_offset, machine->packet.family,
				statement->dscp);
	}
	if (machine->op.code == OP_SET_ETHER)
		return ether_set(frame, statement);
	if (machine->op.code == OP_FORWARD) {
		frame_forward(
			gen->root.statements.forward_ifindex[statement->forward % FORWARDS_MAX]);
		return machine_take(machine, machine->op.action);
	}
	truth = statement_apply(gen, machine, statement);
	if (truth < 0)
		return -truth;
	machine->statement.holds = truth;
	if (machine->op.code == OP_FIND)
		return op_find_finish(machine);
	if (machine->op.code == OP_LOG)
		return log_finish(frame, gen, machine, statement);
	return machine->statement.holds ? FINE : machine_take(machine, machine->op.action);
}
