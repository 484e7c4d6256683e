#include "compiler/engines/papers/tries/nested.h"

#include "compiler/base/digest.h"

struct nest {
	const struct tries *tries;
	struct nesting nesting;
	struct digest_map numbers; /* 1 + an index of .known, for sets and for nodes */
	VEC(struct subtree) known;
	size_t copied_bytes; /* of boxes and nodes, so far */
};

/* The boxes that a prefix leads to. Their trie is written when something first points at it. */
struct next_fields {
	struct box_set set;
	bool written;
	struct subtree trie;
};

static int write_field(struct nest *nest, unsigned int field, struct box_set set,
		       struct subtree *trie);

/* Sharing saves memory, but not the time to make a copy and find its duplicate. Every copy is
 * therefore charged to the budget, kept or not, so that the budget bounds the time too. A box that
 * is pushed down is sorted again in the next field, so it is charged as an entry. */
static int count_copies(struct nest *nest, size_t count)
{
	struct budget *budget = nest->tries->build->scratch->budget;

	nest->copied_bytes +=
		count * (nest->nesting.pushes ? sizeof(struct entry) : sizeof(node_ref));
	if (!budget || nest->copied_bytes <= budget->limit_bytes)
		return 0;
	budget->wanted_bytes = nest->copied_bytes;
	return -ENOMEM;
}

/* Returns 1 if @digest has a subtree, and else 0. */
static int recall(struct nest *nest, u128 digest, struct subtree *subtree)
{
	const uint32_t *number = digest_map_at(nest->tries->build->scratch, &nest->numbers, digest);

	if (!number)
		return -ENOMEM;
	if (*number)
		*subtree = nest->known.at[*number - 1];
	return *number != 0;
}

static int remember(struct nest *nest, u128 digest, struct subtree subtree)
{
	struct arena *scratch = nest->tries->build->scratch;
	uint32_t *number = digest_map_at(scratch, &nest->numbers, digest);

	if (!number)
		return -ENOMEM;
	*number = nest->known.count + 1;
	return vec_push(scratch, &nest->known, subtree);
}

/* Merges the inherited boxes with the node's own. Stops after the first box that tests no later
 * field, since it hides those after it. */
static int merge(const struct tries *tries, struct box_set inherited, struct run own,
		 struct box_set *set)
{
	TRY(box_set_reserve(tries, inherited.count + own.count, set));
	for (size_t i = 0, j = 0; i < inherited.count || j < own.count;) {
		const bool inherits =
			j == own.count || (i < inherited.count && inherited.at[i] < own.at[j].box);
		const uint32_t box = inherits ? inherited.at[i++] : own.at[j++].box;

		set->at[set->count++] = box;
		if (tries->fields_needed[box] <= own.field + 1)
			break;
	}
	return 0;
}

static int write_heirs(struct nest *nest, unsigned int field, struct next_fields *next_fields,
		       struct subtree *trie)
{
	if (!next_fields->written)
		TRY(write_field(nest, field + 1, next_fields->set, &next_fields->trie));
	next_fields->written = true;
	*trie = next_fields->trie;
	return 0;
}

static int write_shared(struct nest *nest, struct trie_node node, const struct subtree *children,
			struct subtree *written)
{
	node_ref refs[1u << node.stride];
	bool all_equal = true;
	u128 digest;
	int known;

	for (size_t index = 0; index < ARRAY_SIZE(refs); index++) {
		refs[index] = children[index].node;
		all_equal &= refs[index] == refs[0];
	}
	*written = children[0];
	if (all_equal)
		return 0;
	/* The high half keeps these apart from the digests of sets. */
	digest = digest_add((u128)1 << 64 | node.word << 8 | node.shift, refs, sizeof(refs));
	known = recall(nest, digest, written);
	if (known)
		return MIN(known, 0);
	TRY(trie_write(nest->tries, node, SUBTREE_EMPTY, children, written));
	return remember(nest, digest, *written);
}

static int write_subtrie(struct nest *nest, struct run run, struct next_fields *above,
			 struct subtree *written);

static int write_node(struct nest *nest, struct run run, struct next_fields *next_fields,
		      struct subtree *written)
{
	const struct trie_node node = trie_node_for(nest->tries, &run, nest->tries->stride);
	struct subtree children[1u << node.stride], aside = SUBTREE_EMPTY;
	struct next_fields nobody = { 0 };

	if (!nest->nesting.pushes) {
		TRY(write_heirs(nest, run.field, next_fields, &aside));
		next_fields = &nobody;
	}
	memset(children, 0, sizeof(children));
	for (uint32_t index = 0; index < ARRAY_SIZE(children); index++)
		TRY(write_subtrie(nest, run_take_child(nest->tries, &run, node.stride, index),
				  next_fields, &children[index]));
	if (nest->nesting.shares_nodes)
		return write_shared(nest, node, children, written);
	return trie_write(nest->tries, node, aside, children, written);
}

static int write_subtrie(struct nest *nest, struct run run, struct next_fields *above,
			 struct subtree *written)
{
	const struct run own = run_take_own(&run);
	struct next_fields here = { 0 }, *next_fields = own.count ? &here : above;
	int status;

	if (own.count)
		TRY(merge(nest->tries, above->set, own, &here.set));
	TRY(count_copies(nest, 1 + own.count + here.set.count));
	status = run.count ? write_node(nest, run, next_fields, written) :
			     write_heirs(nest, run.field, next_fields, written);
	arena_drop(nest->tries->build->scratch, here.set.at);
	return status;
}

static int write_field(struct nest *nest, unsigned int field, struct box_set set,
		       struct subtree *trie)
{
	const struct tries *tries = nest->tries;
	struct next_fields nobody = { 0 };
	struct run run;
	u128 digest = 0;

	if (!set.count || tries->fields_needed[set.at[0]] <= field) {
		*trie = set.count ? leaf_of_box(tries, set.at[0]) : SUBTREE_EMPTY;
		return 0;
	}
	if (nest->nesting.shares_sets) {
		int known;

		digest = digest_add(field, set.at, set.count * sizeof(*set.at));
		known = recall(nest, digest, trie);
		if (known)
			return MIN(known, 0);
	}
	TRY(run_of_boxes(tries, field, set, &run));
	TRY(write_subtrie(nest, run, &nobody, trie));
	arena_drop(tries->build->scratch, run.at);
	return nest->nesting.shares_sets ? remember(nest, digest, *trie) : 0;
}

int nested_build(const struct tries *tries, struct nesting nesting)
{
	struct nest nest = { tries, nesting };
	struct subtree root = SUBTREE_EMPTY;

	TRY(write_field(&nest, 0, tries->all, &root));
	return tries_finish(tries, root);
}
