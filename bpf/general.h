/* The static program's general path, which handles any frame under any policy. */
#pragma once

#include "bpf/hand_over.h"
#include "bpf/machine.h"
#include "bpf/parse/parse.h"
#include "bpf/target/interface.h"

/* Parses the frame into the machine's key. It is a global function, so that the verifier does not
 * carry the parser's many paths into the caller. */
GLOBAL int key_fill(frame_ctx *frame, const struct generation *gen, struct machine *machine,
		    __u32 length)
{
	struct key *key;
	__u32 interface;
	int reason;

	if (!gen || !machine)
		return REASON_MISSING_MAP;
	key = &machine->walk.key;
	machine->packet.length = length;
	interface = interface_entry(&gen->root, frame_ifindex(frame));
	key->word[KEY_LENGTH] = interface & IIF_BARE_IP ? length : counted_bytes(frame, length);
	if (interface & IIF_UNCOVERED)
		return REASON_UNCOVERED_INTERFACE;
	key->word[KEY_IIF] = interface & ~IIF_BARE_IP;
	reason = parse_frame(frame, &machine->packet, key, &gen->root.program,
			     interface & IIF_BARE_IP);
	if (reason == FINE && gen->root.program.trims)
		packet_trim(frame, &machine->packet, key, gen->root.program.trims);
	return reason;
}

/* Returns the action to start from. A first stage that is one forest is looked up here, outside the
 * machine's loop. */
INLINE action_word first_action(const struct generation *gen, struct machine *machine, __u64 family)
{
	const struct program *program = &gen->root.program;
	const struct fast_path *fast;
	__u32 result;

	if (family > FAMILY_IPV6 || program->fast[family].mode == FAST_OFF)
		return program->entry[family];
	fast = &program->fast[family];
	result = forest_match(gen, &fast->forest, &machine->walk.probe);
	return forest_action(gen, fast, result);
}

/* Parses the frame, and runs the machine from @action, or from the start if that is 0. Returns the
 * plain action that decides the frame. */
INLINE action_word action_by_machine(frame_ctx *frame, const struct generation *gen,
				     struct machine *machine, __u32 length, action_word action)
{
	const struct program *program = &gen->root.program;
	int reason = key_fill(frame, gen, machine, length);
	const __u32 bytes = machine->walk.key.word[KEY_LENGTH];
	__u64 family = machine->packet.family;
	bool passes = false;

	machine->packet.conntrack = machine->packet.seed = 0;
	opaque(family);
	if (family >= FAMILIES)
		family = FAMILY_OTHER;
	if (reason == FINE) {
		reason = machine_run(frame, gen, machine,
				     action ?: first_action(gen, machine, family));
		if (reason == FINE)
			return machine->action;
	} else {
		passes = reason == REASON_UNCOVERED_INTERFACE ||
			 program->malformed_verdict[family] == VERDICT_ACCEPT;
	}
	return decide_by_reason(gen, reason, passes ? VERDICT_ACCEPT : VERDICT_DROP, bytes);
}

/* Counts the frame and returns its verdict. For a shadow it only returns the plain action. */
INLINE int general_verdict(frame_ctx *frame, const struct generation *gen, __u32 length)
{
	struct machine *machine = gen ? machine_of(gen) : NULL;
	action_word action;

	if (!machine)
		return VERDICT_DROP;
	action = action_take_over(gen, machine);
	if (!action || machine_take(machine, action) != FINE || machine->phase != PHASE_DONE)
		action = action_by_machine(frame, gen, machine, length, action);
	if (is_shadow(gen))
		return (int)action;
	return conclude(gen, action, machine->walk.key.word[KEY_LENGTH]);
}

GLOBAL int general_path(frame_ctx *frame, const struct generation *gen, __u32 length)
{
	return general_verdict(frame, gen, length);
}

/* Counts a drop that --monitor lets pass, with the same bytes that its rule counted. */
INLINE int pass_monitored(const struct generation *gen)
{
	const struct machine *machine = machine_of(gen);

	decide_by_reason(gen, REASON_MONITORED, VERDICT_ACCEPT,
			 machine ? machine->walk.key.word[KEY_LENGTH] : 0);
	return VERDICT_ACCEPT;
}
