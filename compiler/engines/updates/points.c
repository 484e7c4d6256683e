#include "compiler/engines/updates/points.h"

#include "compiler/engines/updates/lists.h"

static const struct scan_test never = { KEY_L4PROTO, UINT32_MAX };

/* A boundary to add in one key word, in the leaf that holds a box's lowest corner. */
struct border {
	struct updater *updater;
	const struct change *box;
	uint32_t word, begin;
	bool is_new; /* out */
};

/* A child, and the first value that goes to it. */
struct part {
	uint32_t begin;
	node_ref node;
};

void box_retire(struct updater *updater, uint32_t offset)
{
	struct scan_box *box = stored_box(updater, offset);

	if (box->n_tests)
		box->test[0] = never;
	updater->updater_state.wasted_bytes += box_bytes(box->n_tests);
}

static bool box_reaches(const struct scan_box *box, uint32_t word, struct span values)
{
	for (const struct scan_test *test = box->test; test < box->test + box->n_tests; test++) {
		if (!memcmp(test, &never, sizeof(never)))
			return false;
		if (test->word == word)
			return test->lo <= values.hi && test->lo + test->extent >= values.lo;
	}
	return true;
}

/* Makes a @copy of @list with the boxes that reach @values of the border's word. */
static int list_narrow(const struct border *border, node_ref list, struct span values,
		       node_ref *copy)
{
	struct updater *updater = border->updater;
	const uint32_t count = list_count(updater, list);

	*copy = NODE_NONE;
	for (uint32_t place = 0; place < count; place++) {
		const uint32_t box = list_item(updater, list, place);
		struct scan *scan;

		if (!box_reaches(stored_box(updater, box), border->word, values))
			continue;
		if (!*copy)
			TRY(list_new(updater, count - place, copy));
		scan = updater_node(updater, *copy);
		scan->box[scan->count++] = box;
	}
	return 0;
}

static int leaf_split(struct border *border, node_ref *leaf, struct part *right)
{
	const node_ref old = *leaf;

	border->is_new = true;
	right->begin = border->begin;
	TRY(list_narrow(border, old, (struct span){ 0, border->begin - 1 }, leaf));
	TRY(list_narrow(border, old, (struct span){ border->begin, UINT32_MAX }, &right->node));
	list_free(border->updater, old);
	return 0;
}

/* Fills @node, or a new one for NODE_NONE. */
static int node_write(const struct border *border, const struct part *parts, unsigned int count,
		      node_ref *node)
{
	struct multiway written = { .word = border->word };
	uint32_t offset = node_offset(*node);

	if (!*node)
		TRY(block_add(border->updater, sizeof(written), sizeof(written), &offset));
	memset(written.last, 0xff, sizeof(written.last));
	for (unsigned int i = 0; i < count; i++) {
		if (i)
			written.last[i - 1] = parts[i].begin - 1;
		written.child[i] = parts[i].node;
	}
	*node = node_at(NODE_MULTIWAY, offset);
	memcpy(updater_node(border->updater, *node), &written, sizeof(written));
	return 0;
}

/* Puts @added after child @child of @node. A full node gives its upper half to @right. */
static int node_widen(const struct border *border, node_ref node, unsigned int child,
		      struct part added, struct part *right)
{
	const struct multiway *old = updater_node(border->updater, node);
	const unsigned int last = child_for(old, UINT32_MAX);
	struct part parts[MULTIWAY_CHILDREN + 1];
	unsigned int count = 0, kept;

	for (unsigned int i = 0; i <= last; i++) {
		parts[count++] = (struct part){ i ? old->last[i - 1] + 1 : 0, old->child[i] };
		if (i == child)
			parts[count++] = added;
	}
	kept = count > MULTIWAY_CHILDREN ? count / 2 : count;
	TRY(node_write(border, parts, kept, &node));
	if (kept == count)
		return 0;
	*right = (struct part){ parts[kept].begin, NODE_NONE };
	return node_write(border, parts + kept, count - kept, &right->node);
}

/* Puts a new node above @node and @right, if there is one. */
static int level_add(const struct border *border, node_ref *node, struct part right)
{
	const struct part both[] = { { 0, *node }, right };

	if (!right.begin)
		return 0;
	*node = NODE_NONE;
	return node_write(border, both, ARRAY_SIZE(both), node);
}

/* @values of the border's word lead to @node. If it splits, @right gets a .begin above 0. */
static int border_add(struct border *border, node_ref *node, struct span values, struct part *right)
{
	const struct multiway *search;
	struct part added = { 0 };
	unsigned int index;
	bool is_same_word;
	node_ref child;

	if (node_kind_of(*node) != NODE_MULTIWAY)
		return values.lo < border->begin && border->begin <= values.hi ?
			       leaf_split(border, node, right) :
			       0;
	search = updater_node(border->updater, *node);
	is_same_word = search->word == border->word;
	index = child_for(search, change_span(border->updater, border->box, search->word).lo);
	child = search->child[index];
	if (is_same_word && index)
		values.lo = MAX(values.lo, search->last[index - 1] + 1);
	if (is_same_word && index < MULTIWAY_CHILDREN - 1)
		values.hi = MIN(values.hi, search->last[index]);

	TRY(border_add(border, &child, values, &added));
	if (!is_same_word)
		TRY(level_add(border, &child, added));
	((struct multiway *)updater_node(border->updater, *node))->child[index] = child;
	return is_same_word && added.begin ? node_widen(border, *node, index, added, right) : 0;
}

static int border_make(struct border *border, node_ref *search, unsigned int dim, uint32_t begin)
{
	struct part right = { 0 };

	border->word = border->updater->shape.dims[dim].word;
	border->begin = begin;
	TRY(border_add(border, search, (struct span){ 0, UINT32_MAX }, &right));
	return level_add(border, search, right);
}

node_ref corner_leaf(const struct updater *updater, node_ref search, const struct change *box)
{
	while (node_kind_of(search) == NODE_MULTIWAY) {
		const struct multiway *node = updater_node(updater, search);

		search = node->child[child_for(node, change_span(updater, box, node->word).lo)];
	}
	return search;
}

int point_add(struct updater *updater, node_ref *search, uint32_t field, const struct change *box)
{
	struct border border = { updater, box };

	for (; field; field &= field - 1) {
		const unsigned int dim = __builtin_ctz(field);
		const struct span span = box->spans[dim];

		TRY(border_make(&border, search, dim, span.lo));
		if (!(field & (field - 1)) || span.lo != span.hi ||
		    !corner_leaf(updater, *search, box))
			break;
		/* The next word is searched under this one value alone. */
		TRY(border_make(&border, search, dim, span.lo + 1));
	}
	return border.is_new;
}
