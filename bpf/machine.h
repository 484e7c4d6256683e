/* The machine: an interpreter that runs actions and ops (maps/action.h) until it reaches a plain
 * action, which has the verdict.
 *
 * It is one loop, and the verifier's work does not depend on the number of iterations. Each
 * iteration starts an op if none is in progress, then takes one step of the op's walk, if it has
 * one. */
#pragma once

#include "bpf/actions/count.h"
#include "bpf/actions/statements.h"
#include "bpf/conntrack/word.h"
#include "bpf/parse/load.h"
#include "bpf/synproxy/proxy.h"
#include "bpf/walkers/walk.h"

/* The rank of the latest OP_CALL, for OP_SKIP. It is kept in a key word that no box tests. */
INLINE __u32 *machine_rank(struct machine *machine)
{
	_Static_assert(KEY_DERIVED - 1 > KEY_ETHERTYPE, "the parser leaves a word free");
	return &machine->walk.key.word[KEY_DERIVED - 1];
}

INLINE int op_call(struct machine *machine)
{
	__u64 depth = machine->n_calls;

	opaque(depth);
	if (depth >= CALL_DEPTH_MAX)
		return REASON_BAD_TABLE;
	machine->return_to[depth] = machine->next_op;
	machine->n_calls = depth + 1;
	*machine_rank(machine) = machine->op.rank;
	return machine_take(machine, machine->op.action);
}

INLINE int op_return(struct machine *machine)
{
	__u64 depth = machine->n_calls - 1ULL;

	opaque(depth);
	if (depth >= CALL_DEPTH_MAX)
		return REASON_BAD_TABLE;
	machine->next_op = machine->return_to[depth];
	machine->n_calls = depth;
	return FINE;
}

INLINE int op_skip(struct machine *machine)
{
	return machine->op.rank > *machine_rank(machine) ?
		       machine_take(machine, machine->op.action) :
		       FINE;
}

/* A shadow has no counters. */
INLINE int op_count(const struct generation *gen, const struct machine *machine, action_word action)
{
	return is_shadow(gen) ? FINE :
				count_action(gen, action, machine->walk.key.word[KEY_LENGTH]);
}

/* Enters the next base chain. That chain will give the verdict, so the held accept of the previous
 * chain is only counted. */
INLINE int op_enter(const struct generation *gen, struct machine *machine)
{
	if (action_counter(machine->held) != COUNTER_NOBODY &&
	    op_count(gen, machine, machine->held) != FINE)
		return REASON_MISSING_MAP;
	return op_call(machine);
}

INLINE int op_hold(struct machine *machine)
{
	machine->held = machine->op.action;
	machine->next_op = machine->return_to[0];
	machine->n_calls = 0;
	return FINE;
}

GLOBAL int op_conntrack(frame_ctx *frame, const struct generation *gen, struct machine *machine)
{
	__u32 word;

	if (!gen || !machine)
		return REASON_MISSING_MAP;
	word = conntrack_word(frame, gen, machine);
	if (gen->root.has_notrack)
		word = conntrack_tighten(frame, machine);
	return word ? derived_store(machine, word & machine->op.mask) : REASON_NO_LOOKUP;
}

INLINE int op_synproxy(frame_ctx *frame, const struct generation *gen, struct machine *machine)
{
	const struct statement_params *statement =
		table_at(gen, machine->op.actions, sizeof(*statement));

	if (!statement || machine->op.actions % sizeof(__u64))
		return REASON_BAD_TABLE;
	return machine_take(machine, action_plain(synproxy_run(frame, gen, machine, statement) &
							  ACTION_VERDICT_MASK,
						  action_counter(machine->op.action)));
}

INLINE int op_start(frame_ctx *frame, const struct generation *gen, struct machine *machine)
{
	const struct op *op = table_at(gen, machine->next_op, sizeof(*op));

	if (!op)
		return REASON_BAD_TABLE;
	machine->op = *op;
	machine->next_op += sizeof(*op);

	switch (machine->op.code) {
	case OP_MATCH:
	case OP_LOOKUP:
		walk_start(&machine->walk, machine->op.node);
		machine->phase = PHASE_WALK;
		return FINE;
	case OP_COUNT:
		return op_count(gen, machine, machine->op.action);
	case OP_GOTO:
		return machine_take(machine, machine->op.action);
	case OP_CALL:
		return op_call(machine);
	case OP_RETURN:
		return op_return(machine);
	case OP_SKIP:
		return op_skip(machine);
	case OP_ENTER:
		return op_enter(gen, machine);
	case OP_HOLD:
		return op_hold(machine);
	case OP_HELD:
		return machine_take(machine, machine->held);
	case OP_LOAD:
	case OP_EXISTS:
	case OP_MASK:
	case OP_PKTTYPE:
		if (machine->op.origin == FROM_LEASE)
			return derived_store(machine, lease_holds(gen, machine->op.mask));
		return op_derive(frame, machine);
	case OP_CONNTRACK:
		return op_conntrack(frame, gen, machine);
	case OP_RANDOM:
		if (!machine->packet.seed)
			machine->packet.seed = random_seed(gen) ?: 1;
		return derived_store(machine, random_value(&machine->op, machine->packet.seed));
	case OP_SYNPROXY:
		return op_synproxy(frame, gen, machine);
	case OP_NOTRACK:
		machine->packet.conntrack = CONNTRACK_UNTRACKED;
		return FINE;
	default:
		return statement_run(frame, gen, machine);
	}
}

INLINE int op_finish_lookup(struct machine *machine, __u32 result)
{
	machine->phase = PHASE_OPS;
	return derived_store(machine, result);
}

/* Ends the op whose walk is over. */
GLOBAL int op_finish(const struct generation *gen, struct machine *machine)
{
	const action_word *action;
	__u32 result;

	if (!gen || !machine)
		return REASON_MISSING_MAP;
	result = machine->walk.best < machine->op.miss ? machine->walk.best : machine->op.miss;
	if (machine->op.code == OP_LOOKUP)
		return op_finish_lookup(machine, result);
	action = table_words_at(gen, machine->op.actions + result * sizeof(*action),
				sizeof(*action));
	return action ? machine_take(machine, *action) : REASON_BAD_TABLE;
}

INLINE int machine_step(frame_ctx *frame, const struct generation *gen, struct machine *machine)
{
	int fault = machine->phase == PHASE_OPS ? op_start(frame, gen, machine) : FINE;

	if (fault != FINE || machine->phase != PHASE_WALK)
		return fault;
	fault = walk_step(gen, &machine->walk);
	if (fault != FINE || !walk_is_over(&machine->walk))
		return fault;
	return op_finish(gen, machine);
}

/* The loop's context. The verifier tracks pointers only on the stack, so these cannot be stored in
 * struct machine. */
struct machine_loop {
	frame_ctx *frame;
	const struct generation *gen;
	struct machine *machine;
};

static inline long machine_turn(__u32 index __attribute__((unused)), void *context)
{
	const struct machine_loop *loop = context;
	struct machine *machine = loop->machine;

	machine->fault = machine_step(loop->frame, loop->gen, machine);
	return machine->fault != FINE || machine->phase == PHASE_DONE;
}

/* Runs from @entry, with the key already filled. Returns a fault, or FINE with the deciding action
 * in machine->action. */
INLINE int machine_run(frame_ctx *frame, const struct generation *gen, struct machine *machine,
		       action_word entry)
{
	struct machine_loop loop = { frame, gen, machine };
	const int fault = machine_take(machine, entry);

	if (fault != FINE || machine->phase == PHASE_DONE)
		return fault;
	machine->n_calls = 0;
	machine->statement.call.now_ns = 0;
	machine->held = action_plain(VERDICT_ACCEPT, COUNTER_NOBODY);
	repeat(gen, STEPS_MAX, machine_turn, &loop);
	if (machine->fault != FINE)
		return (int)machine->fault;
	return machine->phase == PHASE_DONE ? FINE : REASON_OUT_OF_STEPS;
}
