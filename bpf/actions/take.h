/* Takes an action: the machine either jumps to the action's ops, or stops with its verdict. */
#pragma once

#include "bpf/target/target.h"

INLINE int machine_take(struct machine *machine, action_word action)
{
	const __u32 verdict = action & ACTION_VERDICT_MASK;

	if (action & ACTION_RUNS_OPS) {
		machine->next_op = action_ops(action);
		machine->phase = PHASE_OPS;
		return FINE;
	}
	if (verdict < VERDICT_DROP || verdict > VERDICT_REDIRECT)
		return REASON_BAD_TABLE;
	machine->action = action;
	machine->phase = PHASE_DONE;
	return FINE;
}
