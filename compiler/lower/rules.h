/* Lowers chains to blocks of clauses, for one family. */
#pragma once

#include "compiler/lower/lower.h"

/* The counters of the jumps into an inlined chain. A packet is added to them as it leaves. */
struct pending_count {
	struct slice steps;
	const struct pending_count *outer;
};

/* What accept and return do in the rules being lowered. */
struct setting {
	enum ending on_accept;
	struct clause on_return; /* only its place, ending and action are used */
	const struct pending_count *pending_count;
};

/* The rest of a rule, starting at .term. */
struct rule_rest {
	const struct rule *rule;
	const struct term *term;
	const struct term *waiting; /* the first conntrack match that was put off, or NULL */
	uint32_t counter;	    /* the next of its counters */
	unsigned int n_tails;
};

/* A block still to be filled, with .chain or, if that is NULL, with .tail. */
struct job {
	uint32_t block;
	struct setting setting;
	const struct chain *chain;
	struct rule_rest tail;
	bool knows_state; /* every packet has had its conntrack lookup */
};

/* Set the members up to .on_shared_accept, and zero the rest. */
struct chain_lowering {
	struct lowering *lowering;
	const struct image_meta *image_meta;
	struct clauses *clauses;
	struct diag *diag;
	enum ending on_shared_accept; /* what accept does in a called chain */

	uint32_t *block_of_chain; /* two for each chain, by job.knows_state; 0 until it has one */
	bool knows_state;	  /* as in a job, for the rest of the open block */
	VEC(struct job) jobs;
	size_t inlined_weight;
	const struct rule *latest; /* the latest rule lowered, for error messages */
};

/* Adds the rules of @chain to the open block, restricted to the packets in @guard, and then a
 * clause for the end of the chain. These functions return 0, -ENOMEM, -E2BIG past BOXES_MAX, or
 * -EINVAL with a diagnostic. */
int chain_lower(struct chain_lowering *run, const struct chain *chain,
		const struct condition *guard, const struct setting *setting);

/* Allocates a block for @job. jobs_finish() fills it. */
int job_add(struct chain_lowering *run, struct job job, uint32_t *block);
int jobs_finish(struct chain_lowering *run);
