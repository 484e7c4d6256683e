/* Passes a matched rule's action from the fast path to the general path, when the rule does more
 * than count and give a verdict. This saves a second lookup.
 *
 * The fast path stores every action in the CPU's .last_action anyway, so other packets pay nothing
 * for this. Every frame ends by leaving a plain action there, so an action with ops always belongs
 * to the current frame. */
#pragma once

#include "bpf/actions/count.h"

/* Enough for a named counter behind three nested jumps. The machine runs any further ops. */
#define EARLY_COUNTS_MAX 4

/* Runs the OP_COUNT ops at the start of @action, which need neither a key nor the machine. Returns
 * the action that remains. */
GLOBAL action_word counts_run(const struct generation *gen, action_word action, __u32 bytes)
{
	const struct op *op;

	if (!gen)
		return action;
	op = table_at(gen, action_ops(action), (EARLY_COUNTS_MAX + 1) * sizeof(*op));
	if (!op)
		return action;
	UNROLLED
	for (int done = 0; done < EARLY_COUNTS_MAX; done++, op++) {
		if (op->code != OP_COUNT || count_action(gen, op->action, bytes) != FINE)
			break;
		action = action_running(action_ops(action) + sizeof(*op));
	}
	return op->code == OP_GOTO ? op->action : action;
}

/* Returns what remains of the action that the fast path found for this frame, or 0 if it found
 * none. */
INLINE action_word action_take_over(const struct generation *gen, const struct machine *machine)
{
	const struct cpu_totals *totals = totals_of(gen);

	if (!totals || !(totals->last_action & ACTION_RUNS_OPS))
		return 0;
	return counts_run(gen, totals->last_action, machine->walk.key.word[KEY_LENGTH]);
}
