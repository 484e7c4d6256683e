/* Lays a diagram out as chains. A path of "no" branches is a chain's rules. Where paths meet again,
 * the part before the meeting becomes a chain of its own, which returns to it. This is Ramsey's way
 * to structure control flow (2022): a meeting follows the node that dominates it. A return leaves
 * only one chain, so a path to a later meeting goes to a chain that starts there. */
#include "compiler/prefilter/pass.h"

/* A leaf that needs a lookup or a limit, and then an accept, takes two rules. After this many, such
 * leaves share a chain, and their rules only lead there. */
#define OWN_RULES_MAX 32
/* Deeper than this, the levels that are left go to branches, which have no other way. */
#define WRAP_DEPTH_MAX 8
#define NO_NODE UINT32_MAX

struct vertex {
	uint32_t n_parents;
	node_id dominator, last_parent;
	node_id last_meeting;	 /* of those that it dominates, or 0 */
	node_id earlier_meeting; /* with the same dominator, or 0 */
	bool has_chain;		 /* some path goes to a chain that starts here */
};

struct layout {
	struct pass *pass;
	const struct diagram *diagram;
	struct draft *draft;
	struct vertex *vertices;
	struct digest_map known_parts, known_chains;
	size_t rules_left, n_long_leaves;
};

/* A part of the diagram that is laid out as one chain. */
struct part {
	node_id first;
	node_id meeting; /* the last that .first dominates within the part, or 0 */
	node_id end;	 /* where a return leads, or NO_NODE */
};

struct writing {
	struct layout *layout;
	struct draft_chain chain;
	node_id end;
	unsigned int depth;
};

/* A node's dominators have higher numbers. */
static node_id common_dominator(const struct vertex *vertices, node_id one, node_id other)
{
	while (one != other) {
		if (one < other)
			one = vertices[one].dominator;
		else
			other = vertices[other].dominator;
	}
	return one;
}

/* Successive parents tend to be near each other, and far from the dominator. */
static void add_parent(struct vertex *vertices, node_id child, node_id parent)
{
	struct vertex *vertex = &vertices[child];
	const node_id common = vertex->n_parents++ ?
				       common_dominator(vertices, vertex->last_parent, parent) :
				       parent;

	vertex->dominator = MAX(vertex->dominator, common);
	vertex->last_parent = parent;
}

static void find_meetings(struct layout *layout, node_id root)
{
	struct vertex *vertices = layout->vertices;

	for (node_id id = root; id; id--) {
		const struct node *node = &layout->diagram->nodes.at[id];
		struct vertex *vertex = &vertices[id];

		if ((id != root && !vertex->n_parents) || node->condition == CONDITION_TRUE)
			continue;
		if (vertex->n_parents > 1) {
			vertex->earlier_meeting = vertices[vertex->dominator].last_meeting;
			vertices[vertex->dominator].last_meeting = id;
		}
		if (!diagram_leaf_at(layout->diagram, node->yes))
			add_parent(vertices, node->yes, id);
		if (!diagram_leaf_at(layout->diagram, node->no))
			add_parent(vertices, node->no, id);
		layout->rules_left += 8;
	}
}

static struct part part_from(const struct layout *layout, node_id first, node_id end)
{
	return (struct part){ first, layout->vertices[first].last_meeting, end };
}

static struct term term_of(enum verdict verdict)
{
	return (struct term){ .kind = TERM_VERDICT, .verdict = verdict };
}

static int add_rule(struct writing *writing, struct draft_rule rule)
{
	struct layout *layout = writing->layout;

	layout->rules_left -= !!layout->rules_left;
	return vec_push(&layout->pass->scratch, &writing->chain.rules, rule);
}

/* A rule that @condition leads to @verdict. */
static struct draft_rule rule_of(const struct writing *writing, condition_id condition,
				 struct term verdict)
{
	const struct provenance origin = writing->layout->diagram->conditions.at[condition].origin;

	return (struct draft_rule){ origin.chain ? origin :
						   (struct provenance){ writing->chain.origin },
				    condition, .verdict = verdict };
}

/* Adds @chain to the draft, unless it has an equal one. Returns its index, or a negative errno. */
static int keep_chain(struct layout *layout, struct draft_chain chain)
{
	struct arena *scratch = &layout->pass->scratch;
	uint32_t *known;
	u128 digest = 0;

	vec_for_each(rule, &chain.rules) {
		const uintptr_t parts[] = { (uintptr_t)rule->origin.rule,
					    rule->condition,
					    rule->lookup,
					    rule->is_limited,
					    rule->verdict.kind,
					    rule->verdict.chain };

		digest = digest_add(digest, parts, sizeof(parts));
	}
	known = digest_map_at(scratch, &layout->known_chains, digest);
	if (!known)
		return -ENOMEM;
	if (!*known) {
		TRY(vec_push(scratch, &layout->draft->chains, chain));
		*known = layout->draft->chains.count;
	}
	return (int)*known - 1;
}

static int add_transfer(struct writing *writing, struct draft_rule rule, int target)
{
	TRY(target);
	rule.verdict.chain = target;
	writing->chain.height =
		MAX(writing->chain.height, writing->layout->draft->chains.at[target].height + 1);
	return add_rule(writing, rule);
}

/* Whether a packet for which @leaf does not apply is sure to pass if it goes on to @next. */
static bool may_fall_through(const struct layout *layout, const struct leaf *leaf, node_id next)
{
	unsigned int harmless = 0;

	for (enum lookup lookup = leaf->lookup; lookup < LOOKUPS; lookup++)
		harmless |= LEAVES_WITH_LOOKUP(lookup);
	return leaf->outcome != OUTCOME_REJECT && next != NO_NODE &&
	       !(layout->diagram->nodes.at[next].leaves & ~harmless);
}

static int add_shared_leaf(struct writing *writing, struct draft_rule rule)
{
	const struct provenance origin = { writing->layout->pass->group->last };
	struct writing shared = { writing->layout, { origin.chain } };
	const struct draft_rule transfer = { rule.origin, rule.condition,
					     .verdict.kind = TERM_GOTO };

	rule.origin = origin;
	rule.condition = CONDITION_TRUE;
	TRY(add_rule(&shared, rule));
	TRY(add_rule(&shared, rule_of(&shared, CONDITION_TRUE, term_of(VERDICT_ACCEPT))));
	return add_transfer(writing, transfer, keep_chain(writing->layout, shared.chain));
}

/* @next is what the later rules stand for, or NO_NODE if there are none. */
static int add_leaf(struct writing *writing, condition_id condition, const struct leaf *leaf,
		    node_id next)
{
	struct layout *layout = writing->layout;
	struct draft_rule accept = rule_of(writing, condition, term_of(VERDICT_ACCEPT));
	struct draft_rule rule = { leaf->origin, condition, leaf->lookup,
				   leaf->outcome == OUTCOME_REJECT, term_of(VERDICT_DROP) };

	if (leaf->outcome == OUTCOME_PASS)
		return add_rule(writing, accept);
	TRY(vec_push(&layout->pass->scratch, &layout->draft->leaves, *leaf));
	if (leaf->outcome > OUTCOME_REJECT)
		rule.verdict = (struct term){ .kind = TERM_SYNPROXY, .synproxy = leaf->synproxy };
	if ((!rule.lookup && !rule.is_limited) || may_fall_through(layout, leaf, next))
		return add_rule(writing, rule);
	if (++layout->n_long_leaves > OWN_RULES_MAX && next != NO_NODE &&
	    writing->depth < JUMP_DEPTH_MAX)
		return add_shared_leaf(writing, rule);
	accept.origin.rule = NULL;
	TRY(add_rule(writing, rule));
	return add_rule(writing, accept);
}

static int write_part(struct writing *writing, struct part part);

/* Returns the index of the chain for @part, or a negative errno. */
static int chain_of(struct layout *layout, struct part part, unsigned int depth)
{
	const struct diagram *diagram = layout->diagram;
	const struct condition *first =
		&diagram->conditions.at[diagram->nodes.at[part.first].condition];
	struct writing writing = { layout, { first->origin.chain }, part.end, depth };
	const u128 digest = digest_add(0, &part, sizeof(part));
	uint32_t *known = digest_map_at(&layout->pass->scratch, &layout->known_parts, digest);
	int index;

	if (known && *known)
		return (int)*known - 1;
	TRY(write_part(&writing, part));
	index = keep_chain(layout, writing.chain);
	TRY(index);
	known = digest_map_at(&layout->pass->scratch, &layout->known_parts, digest);
	if (!known)
		return -ENOMEM;
	*known = index + 1;
	return index;
}

/* Adds a jump or a goto to @part. Returns 1, or 0 if there is no room, or a negative errno. */
static int add_part(struct writing *writing, condition_id condition, enum term_kind kind,
		    struct part part)
{
	struct layout *layout = writing->layout;
	int index;

	if (writing->depth == JUMP_DEPTH_MAX || !layout->rules_left)
		return 0;
	index = chain_of(layout, part, writing->depth + 1);
	TRY(index);
	if (writing->depth + 1 + layout->draft->chains.at[index].height > JUMP_DEPTH_MAX)
		return 0;
	return add_transfer(writing, rule_of(writing, condition, (struct term){ .kind = kind }), index) ?:
		       1;
}

static int give_up(struct writing *writing, condition_id condition)
{
	writing->layout->pass->diagram.gave_up = true;
	return add_rule(writing, rule_of(writing, condition, term_of(VERDICT_ACCEPT)));
}

/* Adds the rule for a node's "yes" branch. If @rejoins, that may return to the "no" branch. */
static int add_branch(struct writing *writing, const struct node *node, bool rejoins)
{
	struct layout *layout = writing->layout;
	const struct leaf *leaf = diagram_leaf_at(layout->diagram, node->yes);
	struct vertex *target = &layout->vertices[node->yes];
	node_id end = rejoins ? node->no : writing->end;
	int added;

	if (leaf)
		return add_leaf(writing, node->condition, leaf, node->no);
	if (node->yes == writing->end)
		return add_rule(writing, rule_of(writing, node->condition,
						 (struct term){ .kind = TERM_RETURN }));
	if (!rejoins && target->n_parents > 1) {
		target->has_chain = true;
		end = NO_NODE;
	}
	added = add_part(writing, node->condition, rejoins ? TERM_JUMP : TERM_GOTO,
			 part_from(layout, node->yes, end));
	return added ?: give_up(writing, node->condition);
}

/* Adds the rules for the first node of @part. Returns the node that follows, or a negative errno.
 */
static int64_t add_node(struct writing *writing, struct part part)
{
	const struct node *node = &writing->layout->diagram->nodes.at[part.first];
	const node_id earlier = writing->layout->vertices[part.meeting].earlier_meeting;
	const bool rejoins = part.meeting && part.meeting == node->no && !earlier;

	if (part.meeting && !rejoins && writing->depth < WRAP_DEPTH_MAX) {
		const int added = add_part(writing, CONDITION_TRUE, TERM_JUMP,
					   (struct part){ part.first, earlier, part.meeting });

		TRY(added);
		if (added)
			return part.meeting;
	}
	TRY(add_branch(writing, node, rejoins));
	return node->no;
}

static int write_part(struct writing *writing, struct part part)
{
	struct layout *layout = writing->layout;

	while (!diagram_leaf_at(layout->diagram, part.first)) {
		const int64_t next = add_node(writing, part);
		struct vertex *vertex;
		int added = 0;

		if (next < 0 || next == writing->end)
			return (int)MIN(next, 0);
		vertex = &layout->vertices[next];
		vertex->has_chain |= vertex->n_parents > 1 && vertex->dominator != part.first;
		if (vertex->has_chain && writing->depth < WRAP_DEPTH_MAX)
			added = add_part(writing, CONDITION_TRUE, TERM_GOTO,
					 part_from(layout, next, NO_NODE));
		if (added || !layout->rules_left)
			return added ?: give_up(writing, CONDITION_TRUE);
		part = part_from(layout, next, writing->end);
	}
	return add_leaf(writing, CONDITION_TRUE, diagram_leaf_at(layout->diagram, part.first),
			NO_NODE);
}

int draft_chains(struct pass *pass, node_id root, struct draft *draft)
{
	struct layout layout = { pass, &pass->diagram, draft, .rules_left = 1024 };
	struct writing base = { &layout, { pass->group->last }, NO_NODE };
	AUTO_ARENA struct arena arena = { 0 };
	const struct draft_rule *last;

	layout.vertices = arena_new(&arena, struct vertex, root + 1);
	if (!layout.vertices)
		return -ENOMEM;
	find_meetings(&layout, root);
	TRY(write_part(&base, part_from(&layout, root, NO_NODE)));
	draft->policy = VERDICT_ACCEPT;
	last = &base.chain.rules.at[base.chain.rules.count - 1];
	if (last->verdict.kind == TERM_VERDICT && !last->origin.rule) {
		draft->policy = last->verdict.verdict;
		base.chain.rules.count--;
	}
	return vec_push(&pass->scratch, &draft->chains, base.chain);
}
