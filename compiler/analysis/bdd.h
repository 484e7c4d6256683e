/* Binary decision diagrams, or BDDs (Bryant, 1986). A BDD represents a set of bit strings, and
 * equal sets have the same node number. Nodes are allocated as a stack, so that everything built
 * for one query is freed in one step.
 *
 * Operations return no errors. Past a limit, .error is set and all results are meaningless. */
#pragma once

#include "compiler/base/util.h"

typedef uint32_t bdd;

#define BDD_NONE 0u
#define BDD_ALL 1u
#define BDD_NO_VARIABLE UINT32_MAX

struct bdd_node {
	uint32_t variable; /* lower ones are nearer the root */
	bdd child[2];
	bdd next; /* in its hash bucket */
};

struct bdds {
	struct bdd_node *nodes;
	bdd *buckets;
	struct bdd_memo *memos;
	uint32_t count, room, most_nodes, bucket_mask, epoch;
	int64_t work_left;
	uintptr_t stack_end; /* no operation recurses past this address */
	int error; /* -ENOMEM; -E2BIG for too many nodes; -ETIME for too much work or depth */
};

/* A literal is 2 * variable + value. */
#define BDD_LITERALS_MAX 512
struct bdd_literals {
	unsigned int count;
	uint32_t at[BDD_LITERALS_MAX];
};

/* The intersection of several sets, without a diagram built for it. Add BDD_OUTSIDE to a set to
 * mean its complement. */
#define BDD_OUTSIDE (1u << 31)
#define BDD_MEET_MAX 7
struct bdd_meet {
	unsigned int count;
	bdd sets[BDD_MEET_MAX];
};

int bdds_start(struct bdds *bdds, size_t max_bytes);
void bdds_free(struct bdds *bdds);
/* Frees the nodes made since .count was @mark. */
void bdds_release(struct bdds *bdds, uint32_t mark);
void bdds_spend(struct bdds *bdds, int64_t work);

bdd bdd_variable(struct bdds *bdds, uint32_t variable);
bdd bdd_literal(struct bdds *bdds, uint32_t literal);
bdd bdd_if(struct bdds *bdds, bdd test, bdd then, bdd otherwise);

/* A cube is a conjunction of literals. bdd_assume() fixes the cube's variables to its values.
 * bdd_forget() lets them take any value. */
bdd bdd_assume(struct bdds *bdds, bdd set, bdd cube);
bdd bdd_forget(struct bdds *bdds, bdd set, bdd cube);
bdd bdd_cube(struct bdds *bdds, const struct bdd_literals *literals);

/* Whether @set has more than BDD_SMALL_NODES nodes. */
#define BDD_SMALL_NODES 1024
bool bdd_is_large(const struct bdds *bdds, bdd set);

/* The lowest variable from @first on that @set tests, or BDD_NO_VARIABLE. */
uint32_t bdd_next_variable(struct bdds *bdds, bdd set, uint32_t first);

/* Projects @set onto the variables from @first up to @end, which must be below 65,536. */
bdd bdd_project(struct bdds *bdds, bdd set, uint32_t first, uint32_t end);

/* If the meet is full, @set is intersected with its last set. */
void bdd_meet_add(struct bdds *bdds, struct bdd_meet *meet, bdd set);
/* Changes @bits into a member of the meet, keeping the earliest bits where it can. If the meet is
 * empty, returns false and leaves @bits alone. @bits may be NULL. */
bool bdd_pick_from(struct bdds *bdds, const struct bdd_meet *meet, uint8_t *bits);

/* Finds literals that every member of @set has. It may miss some if the set is complex. */
void bdd_common_literals(const struct bdds *bdds, bdd set, struct bdd_literals *literals);

/* Returns what is left of @set once the variables below @end take their values from @bits. */
static inline bdd bdd_follow(const struct bdds *bdds, bdd set, const uint8_t *bits, uint32_t end)
{
	while (bdds->nodes[set].variable < end)
		set = bdds->nodes[set].child[bits[bdds->nodes[set].variable]];
	return set;
}

static inline bool bdd_holds(const struct bdds *bdds, bdd set, const uint8_t *bits)
{
	return bdd_follow(bdds, set, bits, BDD_NO_VARIABLE) == BDD_ALL;
}

static inline bdd bdd_and(struct bdds *bdds, bdd one, bdd other)
{
	return bdd_if(bdds, one, other, BDD_NONE);
}

static inline bdd bdd_or(struct bdds *bdds, bdd one, bdd other)
{
	return bdd_if(bdds, one, BDD_ALL, other);
}

static inline bdd bdd_minus(struct bdds *bdds, bdd set, bdd removed)
{
	return bdd_if(bdds, removed, BDD_NONE, set);
}

static inline bdd bdd_not(struct bdds *bdds, bdd set)
{
	return bdd_minus(bdds, BDD_ALL, set);
}

static inline bdd bdd_implies(struct bdds *bdds, bdd premise, bdd conclusion)
{
	return bdd_if(bdds, premise, conclusion, BDD_ALL);
}
