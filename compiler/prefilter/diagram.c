/* Two diagrams are combined as in Bryant's "apply" (1986): split both on the earlier of their first
 * conditions, and combine the halves. Conditions are opaque and only roughly ordered, so the form
 * is not canonical. That can cost size, but never a wrong outcome. */
#include "compiler/prefilter/diagram.h"

#define DEPTH_MAX 256
/* Skipping is quadratic, and only makes a diagram smaller. */
#define SKIPS_MAX 1000000

enum operation_kind {
	EITHER,
	BEST,
	TEST_LATE,
};

struct operation {
	enum operation_kind kind;
	condition_id condition; /* of TEST_LATE */
};

/* Two nodes whose combination waits for that of their "no" branches. */
struct pair {
	node_id a, b;
	condition_id first;
};

int diagram_init(struct diagram *diagram, const struct policy *policy, struct arena *arena)
{
	*diagram = (struct diagram){ .policy = policy, .arena = arena, .skips_left = SKIPS_MAX };
	TRY(vec_push(arena, &diagram->conditions, (struct condition){ .rank = UINT32_MAX }));
	TRY(vec_push(arena, &diagram->leaves, (struct leaf){ .outcome = OUTCOME_PASS }));
	return vec_push(arena, &diagram->nodes, (struct node){ 0 });
}

bool diagram_spend(struct diagram *diagram, size_t amount)
{
	if (diagram->work_left < amount) {
		diagram->gave_up = true;
		return false;
	}
	diagram->work_left -= amount;
	return !diagram->no_memory;
}

/* Returns where the number for these @parts is kept, or NULL. */
static uint32_t *slot_of(struct diagram *diagram, struct digest_map *map, u128 before,
			 const void *parts, size_t size)
{
	uint32_t *slot = digest_map_at(diagram->arena, map, digest_add(before, parts, size));

	diagram->no_memory |= !slot;
	return slot;
}

condition_id diagram_condition(struct diagram *diagram, struct condition condition)
{
	const uintptr_t where[] = { (uintptr_t)condition.origin.rule };
	struct term *copy;
	uint32_t *known;
	u128 digest = 0;

	if (!condition.n_tests)
		return CONDITION_TRUE;
	for (uint32_t i = 0; i < condition.n_tests; i++) {
		const struct term *test = &condition.tests[i];
		const uint32_t parts[] = { test->kind, test->negated, test->operand,
					   test->ranges.first, test->ranges.count };

		digest = digest_add(digest, parts, sizeof(parts));
	}
	known = slot_of(diagram, &diagram->known, digest, where, sizeof(where));
	if (!known || *known)
		return known ? *known : CONDITION_FALSE;
	copy = arena_new(diagram->arena, struct term, condition.n_tests);
	if (copy)
		condition.tests = memcpy(copy, condition.tests, condition.n_tests * sizeof(*copy));
	if (!copy || vec_push(diagram->arena, &diagram->conditions, condition)) {
		diagram->no_memory = true;
		return CONDITION_FALSE;
	}
	return *known = diagram->conditions.count - 1;
}

static node_id add_node(struct diagram *diagram, uint32_t *known, struct node node)
{
	if (vec_push(diagram->arena, &diagram->nodes, node))
		diagram->no_memory = true;
	else
		*known = diagram->nodes.count - 1;
	return *known;
}

node_id diagram_leaf(struct diagram *diagram, struct leaf leaf)
{
	const uintptr_t parts[] = { (uintptr_t)leaf.origin.chain, (uintptr_t)leaf.origin.rule,
				    leaf.outcome, leaf.lookup, leaf.synproxy };
	uint32_t *known = slot_of(diagram, &diagram->known, 0, parts, sizeof(parts));

	if (!known || *known)
		return known ? *known : NODE_PASS;
	if (vec_push(diagram->arena, &diagram->leaves, leaf)) {
		diagram->no_memory = true;
		return NODE_PASS;
	}
	return add_node(diagram, known,
			(struct node){ .leaf = diagram->leaves.count - 1,
				       .leaves = LEAF_BIT(leaf.outcome, leaf.lookup) });
}

/* What is left of node @id once @condition is known. */
static node_id branch_of(const struct diagram *diagram, node_id id, condition_id condition,
			 bool holds)
{
	const struct node *node = &diagram->nodes.at[id];

	if (node->condition != condition)
		return id;
	return holds ? node->yes : node->no;
}

node_id diagram_test(struct diagram *diagram, condition_id condition, node_id yes, node_id no)
{
	struct node node = { condition };
	uint32_t *known;

	if (condition == CONDITION_TRUE || condition == CONDITION_FALSE)
		return condition == CONDITION_TRUE ? yes : no;
	node.yes = branch_of(diagram, yes, condition, true);
	node.no = branch_of(diagram, no, condition, false);
	if (node.yes == node.no)
		return node.yes;
	node.leaves = diagram->nodes.at[node.yes].leaves | diagram->nodes.at[node.no].leaves;
	known = slot_of(diagram, &diagram->known, 0, &node, sizeof(node));
	if (!known || *known)
		return known ? *known : NODE_PASS;
	return add_node(diagram, known, node);
}

/* Whether a drop in @id changes nothing about @other. A SYN that the firewall may drop must get no
 * answer from the filter. */
static bool gives_way(const struct diagram *diagram, node_id id, node_id other)
{
	const struct leaf *leaf = diagram_leaf_at(diagram, id);

	return leaf && leaf->outcome == OUTCOME_DROP &&
	       !(diagram->nodes.at[other].leaves & LEAVES_WITH_OUTCOME(OUTCOME_ANSWER_SYN));
}

static bool settle_either(const struct diagram *diagram, node_id a, node_id b, node_id *result)
{
	const struct leaf *one = diagram_leaf_at(diagram, a), *other = diagram_leaf_at(diagram, b);

	*result = NODE_PASS;
	if (a == NODE_PASS || b == NODE_PASS)
		return true;
	if (gives_way(diagram, b, a) ||
	    (one && other && one->outcome == other->outcome && one->synproxy == other->synproxy))
		*result = a;
	else if (gives_way(diagram, a, b))
		*result = b;
	return *result != NODE_PASS || (one && other);
}

/* Whether @id drops, and asks the connection table only if @other would have to. */
static bool wins(const struct diagram *diagram, node_id id, node_id other)
{
	const struct leaf *leaf = diagram_leaf_at(diagram, id);

	return leaf && leaf->outcome == OUTCOME_DROP &&
	       (leaf->lookup == LOOKUP_NONE ||
		!(diagram->nodes.at[other].leaves & LEAVES_WITH_LOOKUP(LOOKUP_NONE)));
}

static bool settle_best(const struct diagram *diagram, node_id a, node_id b, node_id *result)
{
	const struct leaf *one = diagram_leaf_at(diagram, a), *other = diagram_leaf_at(diagram, b);

	if (one && other)
		*result = one->outcome < other->outcome || (one->outcome == other->outcome &&
							    one->lookup <= other->lookup) ?
				  a :
				  b;
	else if (b == NODE_PASS || wins(diagram, a, b))
		*result = a;
	else if (a == NODE_PASS || wins(diagram, b, a))
		*result = b;
	else
		return false;
	return true;
}

/* A split at a rule with different branches would copy the later test into each. That is worth it
 * only for the few tests that lead to whole chains: those of the family and the route. */
static bool begin_alike(const struct diagram *diagram, node_id a, node_id b)
{
	const struct node *one = &diagram->nodes.at[a], *other = &diagram->nodes.at[b];

	return one->condition != CONDITION_TRUE && one->condition == other->condition &&
	       (one->yes == other->yes || !diagram->conditions.at[one->condition].origin.rule);
}

/* Returns true if the combination needs no split, or if there is @no_room for one. */
static bool settle(struct diagram *diagram, struct operation operation, node_id a, node_id b,
		   bool no_room, node_id *result)
{
	*result = a;
	if (a == b)
		return true;
	switch (operation.kind) {
	case EITHER:
		return settle_either(diagram, a, b, result) || no_room;
	case BEST:
		return settle_best(diagram, a, b, result) || no_room;
	case TEST_LATE:
		break;
	}
	if (!no_room && begin_alike(diagram, a, b))
		return false;
	*result = diagram_test(diagram, operation.condition, a, b);
	return true;
}

static condition_id first_of(const struct diagram *diagram, node_id a, node_id b)
{
	const condition_id one = diagram->nodes.at[a].condition;
	const condition_id other = diagram->nodes.at[b].condition;
	const uint32_t rank = diagram->conditions.at[one].rank;
	const uint32_t other_rank = diagram->conditions.at[other].rank;

	/* The conditions of one rule are made from last to first. */
	if (rank == other_rank)
		return MAX(one, other);
	return rank < other_rank ? one : other;
}

/* Whether no packet passes both tests. It may miss that. */
static bool tests_exclude(const struct policy *policy, const struct term *one,
			  const struct term *other)
{
	const struct field *a = &fields[term_operand(policy, one, 0)->field];
	const struct field *b = &fields[term_operand(policy, other, 0)->field];
	const struct range *ranges = policy->ranges.at;

	if (!(a->families & b->families) ||
	    (a->l4proto != b->l4proto && a->l4proto != ANY_L4PROTO && b->l4proto != ANY_L4PROTO))
		return true;
	if (one->kind != TERM_MATCH || other->kind != TERM_MATCH || one->negated ||
	    other->negated || one->operand != other->operand || !one->ranges.count ||
	    !other->ranges.count || type_is_interface(a->type))
		return false;
	return ranges[one->ranges.first + one->ranges.count - 1].hi <
		       ranges[other->ranges.first].lo ||
	       ranges[other->ranges.first + other->ranges.count - 1].hi <
		       ranges[one->ranges.first].lo;
}

static bool conditions_exclude(const struct diagram *diagram, condition_id one, condition_id other)
{
	const struct condition *a = &diagram->conditions.at[one],
			       *b = &diagram->conditions.at[other];

	for (uint32_t i = 0; i < a->n_tests; i++)
		for (uint32_t j = 0; j < b->n_tests; j++)
			if (tests_exclude(diagram->policy, &a->tests[i], &b->tests[j]))
				return true;
	return false;
}

/* What is left of node @id if @condition holds. Without the skipping, each rule that only one of
 * two lists has would lead into the middle of the other. */
static node_id narrow(struct diagram *diagram, node_id id, condition_id condition)
{
	while (diagram->skips_left && diagram->nodes.at[id].condition != condition &&
	       conditions_exclude(diagram, diagram->nodes.at[id].condition, condition)) {
		diagram->skips_left--;
		id = diagram->nodes.at[id].no;
	}
	return branch_of(diagram, id, condition, true);
}

/* Returns where 1 + the combination is kept, or NULL. */
static uint32_t *combination_of(struct diagram *diagram, struct operation operation, node_id a,
				node_id b)
{
	const uint32_t parts[] = { operation.kind, operation.condition, a, b };

	return slot_of(diagram, &diagram->combined, 0, parts, sizeof(parts));
}

static node_id combine(struct diagram *diagram, struct operation operation, node_id a, node_id b,
		       unsigned int depth);

/* Combines the "yes" branches. */
static node_id combine_if(struct diagram *diagram, struct operation operation, struct pair pair,
			  unsigned int depth)
{
	node_id a = branch_of(diagram, pair.a, pair.first, true);
	node_id b = branch_of(diagram, pair.b, pair.first, true);

	if (operation.kind == EITHER && (a == NODE_PASS || b == NODE_PASS))
		return NODE_PASS;
	/* Narrowing may put two inner nodes out of step, which pays only at the filter's own tests.
	 */
	if (a != b && (diagram_leaf_at(diagram, a) || diagram_leaf_at(diagram, b) ||
		       !diagram->conditions.at[pair.first].origin.rule)) {
		a = narrow(diagram, a, pair.first);
		b = narrow(diagram, b, pair.first);
	}
	return combine(diagram, operation, a, b, depth);
}

/* A chain may have a million rules, so only the "yes" branches recurse. */
static node_id combine(struct diagram *diagram, struct operation operation, node_id a, node_id b,
		       unsigned int depth)
{
	const size_t bottom = diagram->pending.count;
	uint32_t *known;
	node_id result;

	diagram->gave_up |= depth == DEPTH_MAX;
	while (!settle(diagram, operation, a, b, depth == DEPTH_MAX || !diagram_spend(diagram, 1),
		       &result)) {
		const struct pair pair = { a, b, first_of(diagram, a, b) };

		known = combination_of(diagram, operation, a, b);
		if (known && *known) {
			result = *known - 1;
			break;
		}
		diagram->no_memory |= !!vec_push(diagram->arena, &diagram->pending, pair);
		a = branch_of(diagram, a, pair.first, false);
		b = branch_of(diagram, b, pair.first, false);
	}
	while (diagram->pending.count > bottom) {
		const struct pair pair = diagram->pending.at[--diagram->pending.count];
		const node_id yes = combine_if(diagram, operation, pair, depth + 1);

		result = diagram_test(diagram, pair.first, yes, result);
		known = combination_of(diagram, operation, pair.a, pair.b);
		if (known)
			*known = result + 1;
	}
	return result;
}

node_id diagram_test_late(struct diagram *diagram, condition_id condition, node_id yes, node_id no)
{
	if (condition == CONDITION_TRUE || condition == CONDITION_FALSE)
		return diagram_test(diagram, condition, yes, no);
	return combine(diagram, (struct operation){ TEST_LATE, condition }, yes, no, 0);
}

node_id diagram_either(struct diagram *diagram, node_id a, node_id b)
{
	return combine(diagram, (struct operation){ EITHER }, a, b, 0);
}

node_id diagram_best(struct diagram *diagram, node_id a, node_id b)
{
	return combine(diagram, (struct operation){ BEST }, a, b, 0);
}
