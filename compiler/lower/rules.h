/* From chains to blocks of clauses, for one family. */
#pragma once

#include "compiler/lower/lower.h"

/* Counters that a packet is yet to be added to: those of jumps whose chains were inlined. */
struct pending_count {
	struct slice steps;
	const struct pending_count *outer;
};

/* What the verdicts of a run of rules mean. */
struct setting {
	enum ending on_accept;
	struct clause on_return; /* only its place, ending and action count */
	const struct pending_count *pending_count;
};

/* A rule, from one of its terms on. */
struct rule_rest {
	const struct rule *rule;
	const struct term *term;
	uint32_t counter; /* the next of its counters */
	unsigned int n_tails;
};

/* A block that is yet to be filled: with a chain, or else with a tail. */
struct job {
	uint32_t block;
	struct setting setting;
	const struct chain *chain;
	struct rule_rest tail;
};

/* Starts zeroed, but for the first five members. */
struct chain_lowering {
	struct lowering *lowering;
	const struct image_meta *image_meta;
	struct clauses *clauses;
	struct diag *diag;
	enum ending on_shared_accept; /* in the chains that jumps lead to */

	uint32_t *block_of_chain; /* or 0 */
	VEC(struct job) jobs;
	size_t inlined_weight;
	const struct rule *latest; /* for refusals */
};

/* Adds the rules of @chain to the open block, for the packets in @guard, and then what its end
 * means. These return 0, -ENOMEM, -E2BIG past BOXES_MAX, or -EINVAL with a diagnostic. */
int chain_lower(struct chain_lowering *run, const struct chain *chain,
		const struct condition *guard, const struct setting *setting);

/* Makes a block for @job, to be filled later. */
int job_add(struct chain_lowering *run, struct job job, uint32_t *block);
int jobs_finish(struct chain_lowering *run);
