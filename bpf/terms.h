/* The terms of maps/root.h, as the data path keeps them. It ends a trial by itself, so that no
 * process has to outlive the terminal that a policy cut off. */
#pragma once

#include "bpf/general.h"

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, struct badge);
} xdpcls_badge SEC(".maps");

INLINE bool has_terms(const struct generation *gen)
{
	return gen && gen->root.version == (ROOT_VERSION | ROOT_HAS_TERMS);
}

INLINE bool is_dormant(const struct generation *gen)
{
	const struct badge *badge;

	if (!has_terms(gen) || !gen->root.terms.dormant)
		return false;
	badge = map_element(&xdpcls_badge, 0);
	return badge && badge->token == gen->root.terms.dormant;
}

/* Whether the generated program in front has judged this frame: see loader/attach/dispatcher.h.
 * During an upgrade, a build that knows no marks may have taken that program away. */
INLINE bool passed_by_generated(const struct generation *gen, struct cpu_totals *totals)
{
	const struct badge *badge;
	__u32 mark;

	if (__builtin_expect(!totals || !totals->passed_by, 1))
		return false;
	mark = totals->passed_by;
	totals->passed_by = 0;
	badge = map_element(&xdpcls_badge, 0);
	return badge && badge->mark == mark && !(has_terms(gen) && gen->root.terms.dormant);
}

/* For a @published root that is not plain. Returns NULL if no policy is in force. */
INLINE const struct generation *generation_in_force(const struct generation *published)
{
	if (!has_terms(published))
		return NULL;
	if (!published->root.terms.trial_end_ns ||
	    bpf_ktime_get_coarse_ns() < published->root.terms.trial_end_ns)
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
