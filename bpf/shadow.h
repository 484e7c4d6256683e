/* Runs a shadow (maps/shadow.h) beside the policy in force, and counts where they disagree. */
#pragma once

#include "bpf/gen_meta.h"

/* Counts a frame for which the two gave other verdicts. */
GLOBAL int difference_count(const struct generation *shadow, const struct machine *machine,
			    __u64 policy, action_word in_force)
{
	struct dynset_scratch *scratch = dynset_scratch_of(shadow);
	union difference_key *key;
	struct element *element;
	dynset_ref differences;

	if (!shadow || !machine || !scratch)
		return 0;
	differences =
		dynset_at(shadow, binding_at(shadow, shadow->root.statements.n_dynsets - 1)->slot);
	if (!differences)
		return 0;
	key = (union difference_key *)&scratch->entry.key;
	key->element = (struct element_key){ 0 };
	key->in_force = in_force;
	key->shadow = machine->shadow.action;
	key->policy = policy;
	key->cpu = bpf_get_smp_processor_id();
	element = dynset_find(differences, &key->element);
	if (element) {
		element->packets++;
		element->bytes += machine->walk.key.word[KEY_LENGTH];
		return 0;
	}
	scratch->fresh =
		(struct element){ .packets = 1, .bytes = machine->walk.key.word[KEY_LENGTH] };
	if (!dynset_insert(differences, &key->element, &scratch->fresh))
		return 0;
	key->element = (struct element_key){ 0 };
	element = dynset_find(differences, &key->element);
	if (element) {
		__sync_fetch_and_add(&element->packets, 1);
		__sync_fetch_and_add(&element->bytes, scratch->fresh.bytes);
	}
	return 0;
}

/* Whether the copy of a firewall gave @action. */
GLOBAL int copy_decided(const struct generation *gen, action_word action)
{
	const __u32 slot = action_counter(action);
	__u64 at = 0;

	if (!gen || !gen->root.copy_slots.n_runs)
		return false;
	UNROLLED
	for (__u32 step = COPY_RUNS_MAX / 2; step; step /= 2)
		if (at + step < gen->root.copy_slots.n_runs &&
		    gen->root.copy_slots.run[at + step].first <= slot)
			at += step;
	return slot >= gen->root.copy_slots.run[at].first &&
	       slot <= gen->root.copy_slots.run[at].last;
}

/* Compares the shadow's action with the @action in force, and clears it if they agree. */
GLOBAL int shadow_compare(const struct generation *in_force, const struct generation *shadow,
			  struct machine *machine, action_word action)
{
	struct cpu_totals *totals = totals_of(in_force);
	__u32 verdict;

	if (!in_force || !totals || !machine)
		return 0;
	counter_add(&totals->reason[REASON_SHADOWED], machine->walk.key.word[KEY_LENGTH]);
	verdict = machine->shadow.action & ACTION_VERDICT_MASK;
	/* Monitor mode takes an answer for a drop. */
	if (verdict == VERDICT_ANSWER && in_force->root.gen_meta.monitors)
		verdict = VERDICT_DROP;
	if (verdict == (action & ACTION_VERDICT_MASK) ||
	    (verdict == VERDICT_ACCEPT && copy_decided(in_force, action)))
		machine->shadow.action = 0;
	else
		difference_count(shadow, machine, in_force->root.gen_meta.policy, action);
	return 0;
}

/* Filters while a shadow runs. @gen is @in_force or its patch. The shadow goes first, so that it
 * sees the frame as it arrived. */
INLINE int filter_shadowed(struct xdp_md *ctx, const struct generation *in_force,
			   const struct generation *gen)
{
	const struct generation *shadow = inner_map_element(&xdpcls_root, ROOT_STANDBY, 0);
	const struct cpu_totals *totals = totals_of(gen);
	struct machine *machine = machine_of(gen);
	int verdict;

	if (!machine || !totals)
		return VERDICT_DROP;
	machine->shadow.action = 0;
	if (is_shadow(shadow)) {
		machine->shadow.action = general_path(ctx, shadow, frame_length(ctx));
		rewrites_undo(ctx, machine);
	}
	verdict = general_path(ctx, gen, frame_length(ctx));
	if (machine->shadow.action)
		shadow_compare(in_force, shadow, machine, totals->last_action);
	return verdict == VERDICT_DROP && in_force->root.gen_meta.monitors ? pass_monitored(gen) :
									     verdict;
}
