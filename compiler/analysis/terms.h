/* Converts a policy's terms to the sets of packets that match them. */
#pragma once

#include "compiler/analysis/space.h"

/* Which sets are treated as having unknown contents. The others hold what the policy lists. */
enum open_sets {
	OPEN_LIVE_SETS,
	OPEN_LIVE_OR_EMPTY_SETS, /* also empty named sets, which will be filled later */
	OPEN_UPDATED_SETS,	 /* only the sets that packets change */
};

/* The packets to which a verdict map gives one verdict. */
struct branch {
	const struct term *verdict;
	bdd packets;
};

/* Set .space and .policy first. Terms must be read in the order of the flow. */
struct term_reader {
	struct space *space;
	const struct policy *policy;
	enum open_sets open_sets;
	bdd rewritable;		     /* a cube of the variables that some rule writes */
	struct digest_map known;     /* a cache: 1 + the packets whose key is in a list */
	struct digest_map counts;    /* of the uses of each piece of state */
	struct digest_map maps;	     /* 1 + where a verdict map's branches start */
	VEC(struct branch) branches; /* each map's branches end with one that has no verdict */
	struct set_summary *sets;
};

/* For a TERM_MATCH or a TERM_IN_SET. */
bdd term_packets(struct term_reader *reader, const struct term *term);
/* The packets that have every part of the term's key. */
bdd term_key_present(struct term_reader *reader, const struct term *term);
/* For a TERM_VMAP: sets @first to the index of its first branch. Returns 0 or -ENOMEM. */
int term_branches(struct term_reader *reader, const struct term *term, uint32_t *first);

/* Returns an identity for one use of a limit or set update, which follows @matches in its rule. Two
 * policies get the same identity for the same use of state that a reload would keep. */
u128 term_state_use(struct term_reader *reader, const struct term *term, bdd matches);
