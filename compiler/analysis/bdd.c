#include "compiler/analysis/bdd.h"

#include "compiler/base/digest.h"

#define FIRST_ROOM 4096u
#define MEMOS (1u << 16)
#define NODE_BYTES (sizeof(struct bdd_node) + sizeof(bdd))
#define FRONTIER_MAX 32
#define STACK_BYTES_MAX (4u << 20)

/* Memo keys for the operations that have no third operand. */
enum operation {
	ASSUME = INT32_MAX - 3,
	NEXT_VARIABLE,
	FORGET,
	PROJECT
};

/* Added to the third operand of a memo that says that three sets are disjoint. */
#define DISJOINT (1u << 31)
/* Added to the first operand if the three are the digest of a meet. */
#define DIGESTED (1u << 31)

struct bdd_memo {
	uint32_t operands[3], epoch;
	bdd result;
};

int bdds_start(struct bdds *bdds, size_t max_bytes)
{
	*bdds = (struct bdds){
		.nodes = malloc(FIRST_ROOM * sizeof(struct bdd_node)),
		.buckets = calloc(FIRST_ROOM, sizeof(bdd)),
		.memos = calloc(MEMOS, sizeof(struct bdd_memo)),
		.count = 2,
		.room = FIRST_ROOM,
		.most_nodes = MIN(max_bytes / NODE_BYTES, (size_t)1 << 30),
		.bucket_mask = FIRST_ROOM - 1,
		.epoch = 1,
		.work_left = INT64_MAX,
		.stack_end = (uintptr_t)__builtin_frame_address(0) - STACK_BYTES_MAX,
	};
	if (!bdds->nodes || !bdds->buckets || !bdds->memos)
		return -ENOMEM;
	for (bdd leaf = BDD_NONE; leaf <= BDD_ALL; leaf++)
		bdds->nodes[leaf] = (struct bdd_node){ BDD_NO_VARIABLE, { leaf, leaf } };
	return 0;
}

void bdds_free(struct bdds *bdds)
{
	free(bdds->nodes);
	free(bdds->buckets);
	free(bdds->memos);
}

/* Most nodes have one child that was made just before them. Adding its index unhashed keeps their
 * buckets close together, and so in the cache. */
static bdd *bucket_of(const struct bdds *bdds, const struct bdd_node *node)
{
	const bool rises = node->child[0] < node->child[1];
	const uint32_t mixed = node->child[!rises] * 0x9e3779b97f4a7c15 >> 32;

	return &bdds->buckets[(node->child[rises] + mixed + 37 * (2 * node->variable + rises)) &
			      bdds->bucket_mask];
}

/* A bucket lists its newest node first, which bdds_release() relies on. */
static void enlist(struct bdds *bdds, bdd index)
{
	bdd *bucket = bucket_of(bdds, &bdds->nodes[index]);

	bdds->nodes[index].next = *bucket;
	*bucket = index;
}

static int grow(struct bdds *bdds)
{
	const size_t room = MIN(2 * (size_t)bdds->room, bdds->most_nodes);
	struct bdd_node *nodes;
	bdd *buckets;

	if (room <= bdds->room)
		return -E2BIG;
	nodes = realloc(bdds->nodes, room * sizeof(*nodes));
	if (!nodes)
		return -ENOMEM;
	bdds->nodes = nodes;
	bdds->room = room;
	if (room & (room - 1))
		return 0;
	buckets = calloc(room, sizeof(*buckets));
	if (!buckets)
		return -ENOMEM;
	free(bdds->buckets);
	bdds->buckets = buckets;
	bdds->bucket_mask = room - 1;
	for (bdd index = 2; index < bdds->count; index++)
		enlist(bdds, index);
	return 0;
}

static bdd node_of(struct bdds *bdds, uint32_t variable, bdd low, bdd high)
{
	const struct bdd_node wanted = { variable, { low, high } };

	if (low == high)
		return low;
	/* A node is newer than its children. */
	for (bdd at = *bucket_of(bdds, &wanted); at > MAX(low, high); at = bdds->nodes[at].next)
		if (!memcmp(&bdds->nodes[at], &wanted, offsetof(struct bdd_node, next)))
			return at;
	if (bdds->count == bdds->room && !bdds->error)
		bdds->error = grow(bdds);
	if (bdds->error)
		return BDD_NONE;
	bdds->nodes[bdds->count] = wanted;
	enlist(bdds, bdds->count);
	return bdds->count++;
}

void bdds_release(struct bdds *bdds, uint32_t mark)
{
	while (bdds->count > mark) {
		const struct bdd_node *node = &bdds->nodes[--bdds->count];

		*bucket_of(bdds, node) = node->next;
	}
	if (!++bdds->epoch) {
		memset(bdds->memos, 0, MEMOS * sizeof(*bdds->memos));
		bdds->epoch = 1;
	}
}

void bdds_spend(struct bdds *bdds, int64_t work)
{
	bdds->work_left -= work;
	if (bdds->work_left < 0 && !bdds->error)
		bdds->error = -ETIME;
}

static struct bdd_memo *memo_of(const struct bdds *bdds, uint32_t a, uint32_t b, uint32_t c)
{
	return &bdds->memos[(a + 0x9e37 * b + 0x7f4b * c + (a >> 16)) % MEMOS];
}

/* Looks up a memo. Returns true if @result is known, or after an error. */
static bool recall(struct bdds *bdds, uint32_t a, uint32_t b, uint32_t c, bdd *result)
{
	const struct bdd_memo *memo = memo_of(bdds, a, b, c);

	bdds_spend(bdds, 1);
	/* Guard the stack: a diagram can have a level for each rate limit in the policy. */
	if ((uintptr_t)__builtin_frame_address(0) < bdds->stack_end && !bdds->error)
		bdds->error = -ETIME;
	*result = bdds->error ? BDD_NONE : memo->result;
	return bdds->error || (memo->epoch == bdds->epoch && memo->operands[0] == a &&
			       memo->operands[1] == b && memo->operands[2] == c);
}

static bdd remember(struct bdds *bdds, uint32_t a, uint32_t b, uint32_t c, bdd result)
{
	*memo_of(bdds, a, b, c) = (struct bdd_memo){ { a, b, c }, bdds->epoch, result };
	return result;
}

static uint32_t top_of(const struct bdds *bdds, bdd set)
{
	return bdds->nodes[set].variable;
}

static bdd half_of(const struct bdds *bdds, bdd set, uint32_t variable, bool value)
{
	return top_of(bdds, set) == variable ? bdds->nodes[set].child[value] : set;
}

bdd bdd_variable(struct bdds *bdds, uint32_t variable)
{
	return node_of(bdds, variable, BDD_NONE, BDD_ALL);
}

bdd bdd_literal(struct bdds *bdds, uint32_t literal)
{
	return node_of(bdds, literal / 2, !(literal % 2), literal % 2);
}

bdd bdd_if(struct bdds *bdds, bdd test, bdd then, bdd otherwise)
{
	const struct bdd_node asked = bdds->nodes[test];
	uint32_t top;
	bdd halves[2];

	then = then == test ? BDD_ALL : then;
	otherwise = otherwise == test ? BDD_NONE : otherwise;
	if (test <= BDD_ALL || then == otherwise)
		return test ? then : otherwise;
	if (then == BDD_ALL && otherwise == BDD_NONE)
		return test;
	top = MIN(top_of(bdds, then), top_of(bdds, otherwise));
	if (asked.variable < top && asked.child[0] == BDD_NONE && asked.child[1] == BDD_ALL)
		return node_of(bdds, asked.variable, otherwise, then);
	if (recall(bdds, test, then, otherwise, halves))
		return halves[0];
	top = MIN(top, asked.variable);
	for (int value = 0; value < 2; value++)
		halves[value] = bdd_if(bdds, half_of(bdds, test, top, value),
				       half_of(bdds, then, top, value),
				       half_of(bdds, otherwise, top, value));
	return remember(bdds, test, then, otherwise, node_of(bdds, top, halves[0], halves[1]));
}

static bdd eliminate(struct bdds *bdds, bdd set, bdd cube, enum operation operation)
{
	const struct bdd_node node = bdds->nodes[set];
	bdd halves[2];

	while (top_of(bdds, cube) < node.variable)
		cube = bdds->nodes[cube].child[0] | bdds->nodes[cube].child[1];
	if (cube <= BDD_ALL)
		return set;
	if (operation == ASSUME && top_of(bdds, cube) == node.variable)
		return eliminate(bdds, node.child[!bdds->nodes[cube].child[0]], cube, operation);
	if (recall(bdds, set, cube, operation, halves))
		return halves[0];
	for (int value = 0; value < 2; value++)
		halves[value] = eliminate(bdds, node.child[value], cube, operation);
	return remember(bdds, set, cube, operation,
			top_of(bdds, cube) == node.variable ?
				bdd_or(bdds, halves[0], halves[1]) :
				node_of(bdds, node.variable, halves[0], halves[1]));
}

bdd bdd_assume(struct bdds *bdds, bdd set, bdd cube)
{
	return eliminate(bdds, set, cube, ASSUME);
}

bdd bdd_forget(struct bdds *bdds, bdd set, bdd cube)
{
	return eliminate(bdds, set, cube, FORGET);
}

bdd bdd_cube(struct bdds *bdds, const struct bdd_literals *literals)
{
	bdd cube = BDD_ALL;

	for (unsigned int i = literals->count; i--;) {
		const bool value = literals->at[i] % 2;

		cube = node_of(bdds, literals->at[i] / 2, value ? BDD_NONE : cube,
			       value ? cube : BDD_NONE);
	}
	return cube;
}

struct node_tally {
	unsigned int count;
	bdd seen[2 * BDD_SMALL_NODES]; /* a hash table */
};

static void tally_nodes(const struct bdds *bdds, struct node_tally *tally, bdd set)
{
	size_t slot = set * 0x9e3779b97f4a7c15 >> 32;

	if (set <= BDD_ALL || tally->count > BDD_SMALL_NODES)
		return;
	for (; tally->seen[slot % ARRAY_SIZE(tally->seen)]; slot++)
		if (tally->seen[slot % ARRAY_SIZE(tally->seen)] == set)
			return;
	tally->seen[slot % ARRAY_SIZE(tally->seen)] = set;
	tally->count++;
	for (int value = 0; value < 2; value++)
		tally_nodes(bdds, tally, bdds->nodes[set].child[value]);
}

bool bdd_is_large(const struct bdds *bdds, bdd set)
{
	struct node_tally tally = { 0 };

	tally_nodes(bdds, &tally, set);
	return tally.count > BDD_SMALL_NODES;
}

uint32_t bdd_next_variable(struct bdds *bdds, bdd set, uint32_t first)
{
	const struct bdd_node node = bdds->nodes[set];
	uint32_t halves[2];

	if (node.variable >= first)
		return node.variable;
	if (recall(bdds, set, first, NEXT_VARIABLE, halves))
		return halves[0];
	for (int value = 0; value < 2; value++)
		halves[value] = bdd_next_variable(bdds, node.child[value], first);
	return remember(bdds, set, first, NEXT_VARIABLE, MIN(halves[0], halves[1]));
}

bdd bdd_project(struct bdds *bdds, bdd set, uint32_t first, uint32_t end)
{
	const struct bdd_node node = bdds->nodes[set];
	const uint32_t span = first << 16 | end;
	bdd halves[2];

	if (node.variable >= end)
		return set ? BDD_ALL : BDD_NONE;
	if (recall(bdds, set, span, PROJECT, halves))
		return halves[0];
	for (int value = 0; value < 2; value++)
		halves[value] = bdd_project(bdds, node.child[value], first, end);
	return remember(bdds, set, span, PROJECT,
			node.variable < first ? bdd_or(bdds, halves[0], halves[1]) :
						node_of(bdds, node.variable, halves[0], halves[1]));
}

static bool pick_from_three(struct bdds *bdds, bdd a, bdd b, bdd c, uint8_t *bits)
{
	const uint32_t top = MIN(MIN(top_of(bdds, a), top_of(bdds, b)), top_of(bdds, c));
	bdd unused;

	if (!a || !b || !c || top == BDD_NO_VARIABLE)
		return a && b && c;
	if (recall(bdds, a, b, c | DISJOINT, &unused))
		return false;
	for (int tries = 0; tries < 2; tries++) {
		const bool value = (bits ? bits[top] : 0) ^ tries;

		if (!pick_from_three(bdds, half_of(bdds, a, top, value),
				     half_of(bdds, b, top, value), half_of(bdds, c, top, value),
				     bits))
			continue;
		if (bits)
			bits[top] = value;
		return true;
	}
	return remember(bdds, a, b, c | DISJOINT, false);
}

static bdd narrowed(struct bdds *bdds, bdd whole, bdd set)
{
	return set & BDD_OUTSIDE ? bdd_minus(bdds, whole, set & ~BDD_OUTSIDE) :
				   bdd_and(bdds, whole, set);
}

void bdd_meet_add(struct bdds *bdds, struct bdd_meet *meet, bdd set)
{
	if (meet->count == BDD_MEET_MAX)
		set = narrowed(bdds, narrowed(bdds, BDD_ALL, meet->sets[--meet->count]), set);
	meet->sets[meet->count++] = set;
}

/* Removes repeated sets and those that contain everything. Returns false if it is clearly empty. */
static bool meet_simplify(struct bdd_meet *meet)
{
	const unsigned int count = meet->count;

	meet->count = 0;
	for (unsigned int i = 0; i < count; i++) {
		const bdd set = meet->sets[i];
		bool is_needed = set != BDD_ALL && set != (BDD_NONE | BDD_OUTSIDE);

		if (set == BDD_NONE || set == (BDD_ALL | BDD_OUTSIDE))
			return false;
		for (unsigned int kept = 0; kept < meet->count; kept++) {
			if (meet->sets[kept] == (set ^ BDD_OUTSIDE))
				return false;
			is_needed &= meet->sets[kept] != set;
		}
		if (is_needed)
			meet->sets[meet->count++] = set;
	}
	return true;
}

static bool pick_from_meet(struct bdds *bdds, struct bdd_meet *meet, uint8_t *bits)
{
	uint32_t top = BDD_NO_VARIABLE, key[3];
	bdd all_sets = 0, unused;
	u128 digest;

	if (!meet_simplify(meet))
		return false;
	for (unsigned int i = 0; i < meet->count; i++) {
		top = MIN(top, top_of(bdds, meet->sets[i] & ~BDD_OUTSIDE));
		all_sets |= meet->sets[i];
	}
	if (meet->count <= 3 && !(all_sets & BDD_OUTSIDE)) {
		while (meet->count < 3)
			meet->sets[meet->count++] = BDD_ALL;
		return pick_from_three(bdds, meet->sets[0], meet->sets[1], meet->sets[2], bits);
	}
	digest = digest_add(0, meet->sets, meet->count * sizeof(bdd));
	memcpy(key, &digest, sizeof(key));
	if (recall(bdds, key[0] | DIGESTED, key[1], key[2], &unused))
		return false;
	for (int tries = 0; tries < 2; tries++) {
		const bool value = (bits ? bits[top] : 0) ^ tries;
		struct bdd_meet half = { meet->count };

		for (unsigned int i = 0; i < meet->count; i++)
			half.sets[i] = half_of(bdds, meet->sets[i] & ~BDD_OUTSIDE, top, value) |
				       (meet->sets[i] & BDD_OUTSIDE);
		if (!pick_from_meet(bdds, &half, bits))
			continue;
		if (bits)
			bits[top] = value;
		return true;
	}
	return remember(bdds, key[0] | DIGESTED, key[1], key[2], false);
}

bool bdd_pick_from(struct bdds *bdds, const struct bdd_meet *meet, uint8_t *bits)
{
	struct bdd_meet copy = *meet;

	return pick_from_meet(bdds, &copy, bits);
}

/* The nodes that a member can have reached after the variables so far. */
struct frontier {
	unsigned int count;
	uint32_t top;
	bdd at[2 * FRONTIER_MAX];
};

static void frontier_add(const struct bdds *bdds, struct frontier *frontier, bdd set)
{
	for (unsigned int i = 0; i < frontier->count; i++)
		if (frontier->at[i] == set)
			return;
	frontier->at[frontier->count++] = set;
	frontier->top = MIN(frontier->top, top_of(bdds, set));
}

void bdd_common_literals(const struct bdds *bdds, bdd set, struct bdd_literals *literals)
{
	struct frontier pair[2], *now = &pair[0];

	*now = (struct frontier){ 1, top_of(bdds, set), { set } };
	literals->count = 0;
	while (now->top != BDD_NO_VARIABLE && now->count <= FRONTIER_MAX &&
	       literals->count < BDD_LITERALS_MAX) {
		struct frontier *next = &pair[now == pair];
		bool possible[2] = { false, false };

		next->count = 0;
		next->top = BDD_NO_VARIABLE;
		for (unsigned int i = 0; i < 2 * now->count; i++) {
			const bdd half = half_of(bdds, now->at[i / 2], now->top, i % 2);

			possible[i % 2] |= half != BDD_NONE;
			if (half)
				frontier_add(bdds, next, half);
		}
		if (possible[0] != possible[1])
			literals->at[literals->count++] = 2 * now->top + possible[1];
		now = next;
	}
}
