/* The terms of maps/root.h, as the data path keeps them. It ends a trial by itself, so that no
 * process has to outlive the terminal that a policy cut off. */
#pragma once

#include "bpf/general.h"

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, struct prog_meta);
} xdpcls_badge SEC(".maps");

INLINE bool has_gen_meta(const struct generation *gen)
{
	return gen && gen->root.version == (ROOT_VERSION | ROOT_HAS_GEN_META);
}

INLINE bool is_dormant(const struct generation *gen)
{
	const struct prog_meta *prog_meta;

	if (!has_gen_meta(gen) || !gen->root.gen_meta.dormant)
		return false;
	prog_meta = map_element(&xdpcls_badge, 0);
	return prog_meta && prog_meta->token == gen->root.gen_meta.dormant;
}

/* Whether the generated program in front has judged this frame: see loader/attach/dispatcher.h.
 * During an upgrade, a build that knows no marks may have taken that program away. */
INLINE bool passed_by_generated(const struct generation *gen, struct cpu_totals *totals)
{
	const struct prog_meta *prog_meta;
	__u32 mark;

	if (__builtin_expect(!totals || !totals->passed_by, 1))
		return false;
	mark = totals->passed_by;
	totals->passed_by = 0;
	prog_meta = map_element(&xdpcls_badge, 0);
	return prog_meta && prog_meta->mark == mark &&
	       !(has_gen_meta(gen) && gen->root.gen_meta.dormant);
}

/* For a @published root that is not plain. Returns NULL if no policy is in force. */
INLINE const struct generation *generation_in_force(const struct generation *published)
{
	if (!has_gen_meta(published))
		return NULL;
	if (!published->root.gen_meta.trial_end_ns ||
	    bpf_ktime_get_coarse_ns() < published->root.gen_meta.trial_end_ns)
		return published;
	return inner_map_element(&xdpcls_root, ROOT_STANDBY, 0);
}

/* For a frame that has no generation to judge it. */
INLINE int conclude_by_reason(enum reason reason, enum verdict verdict, __u32 bytes)
{
	return conclude_in_totals(NULL, decide_by_reason(NULL, reason, verdict, bytes), bytes);
}

/* By the verdict, so that the drops of malformed frames and of faults are caught as well. */
INLINE int monitor(struct xdp_md *ctx, const struct generation *gen)
{
	const int verdict = general_path(ctx, gen, frame_length(ctx));

	return verdict == VERDICT_DROP ? pass_monitored(gen) : verdict;
}
