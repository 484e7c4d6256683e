#include "compiler/engines/papers/tries/trie.h"

#include "compiler/engines/parts/fork.h"

static void put_destination_first(struct box_fields *fields, const struct boxes *boxes)
{
	for (unsigned int i = 0, moved = 0; i < fields->count; i++) {
		const struct box_field field = fields->at[i];
		const unsigned int word = boxes->dims[field.first_dim].word;

		if (word < KEY_DADDR || word >= KEY_L4PROTO)
			continue;
		memmove(&fields->at[moved + 1], &fields->at[moved], (i - moved) * sizeof(field));
		fields->at[moved++] = field;
	}
}

int tries_init(struct tries *tries, struct build *build, const struct boxes *boxes,
	       unsigned int max_fields, unsigned int stride)
{
	*tries = (struct tries){ .build = build, .boxes = boxes, .stride = stride };
	if (max_fields)
		TRY(box_fields_within(&tries->fields, boxes, max_fields, build->diag));
	else
		box_fields_find(&tries->fields, boxes);
	put_destination_first(&tries->fields, boxes);

	TRY(box_set_reserve(tries, boxes->count, &tries->all));
	tries->fields_needed = arena_new(build->scratch, uint8_t, boxes->count + 1);
	if (!tries->fields_needed)
		return -ENOMEM;
	for (size_t index = 0; index < boxes->count; index++) {
		unsigned int needed = tries->fields.count;

		while (needed && !box_tests_field(boxes, index, tries->fields.at[needed - 1]))
			needed--;
		tries->fields_needed[index] = needed;
		tries->all.at[tries->all.count++] = index;
	}
	return 0;
}

/* A step visits at least one node, so the count of nodes bounds the steps. */
int tries_finish(const struct tries *tries, struct subtree root)
{
	tries->build->entry = root.node;
	tries->build->worst_steps = root.worst_steps;
	return pending_check(tries->build->tables, &root);
}

int box_set_reserve(const struct tries *tries, size_t count, struct box_set *set)
{
	*set = (struct box_set){ arena_resize(tries->build->scratch, NULL,
					      count * sizeof(*set->at)) };
	return set->at ? 0 : -ENOMEM;
}

/* The dimension that holds bit @depth of @field. Makes @depth count from its top. */
static const struct dim *dim_at(const struct tries *tries, unsigned int field, unsigned int *depth)
{
	const struct dim *dim = &tries->boxes->dims[tries->fields.at[field].first_dim];

	for (; *depth >= dim_bits(dim); dim++)
		*depth -= dim_bits(dim);
	return dim;
}

/* How many bits a prefix of @length lacks to end at a node. */
static unsigned int bits_to_expand(const struct tries *tries, unsigned int field,
				   unsigned int length)
{
	unsigned int last = length - 1, word_bits;

	if (!length || tries->stride == 1)
		return 0;
	word_bits = dim_bits(dim_at(tries, field, &last));
	return MIN(roundup(last + 1, tries->stride), word_bits) - (last + 1);
}

static unsigned int prefixes_of(const struct tries *tries, unsigned int field, uint32_t box,
				struct prefix prefixes[SPAN_PREFIXES_MAX])
{
	unsigned int count, spare;

	if (field >= tries->fields.count) {
		prefixes[0] = (struct prefix){ 0 };
		return 1;
	}
	count = box_prefixes(tries->boxes, box, tries->fields.at[field], prefixes);
	if (count == 1 || !tries->encloses)
		return count;
	spare = wide_bit_length(prefixes[0].value ^ prefixes[count - 1].value);
	prefixes[0].value &= ~low_bits(spare);
	prefixes[0].length = tries->fields.at[field].bits - spare;
	return 1;
}

/* Only counts them if @run has no room yet. */
static void add_entries(const struct tries *tries, uint32_t box, struct run *run)
{
	struct prefix prefixes[SPAN_PREFIXES_MAX];
	const unsigned int count = prefixes_of(tries, run->field, box, prefixes);

	for (const struct prefix *prefix = prefixes; prefix < prefixes + count; prefix++) {
		const unsigned int extra = bits_to_expand(tries, run->field, prefix->length);
		const unsigned int length = prefix->length + extra;
		const unsigned int shift = extra ? tries->fields.at[run->field].bits - length : 0;

		for (uint32_t tail = 0; run->at && tail < 1u << extra; tail++)
			run->at[run->count + tail] =
				(struct entry){ prefix->value | (u128)tail << shift, length, box };
		run->count += 1u << extra;
	}
}

static int compare_entries(const void *left, const void *right)
{
	const struct entry *a = left, *b = right;

	if (a->value != b->value)
		return a->value < b->value ? -1 : 1;
	if (a->length != b->length)
		return a->length < b->length ? -1 : 1;
	return (a->box > b->box) - (a->box < b->box);
}

int run_of_boxes(const struct tries *tries, unsigned int field, struct box_set set, struct run *run)
{
	*run = (struct run){ .field = field };
	for (size_t i = 0; i < set.count; i++)
		add_entries(tries, set.at[i], run);
	run->at = arena_resize(tries->build->scratch, NULL, run->count * sizeof(*run->at));
	if (!run->at)
		return -ENOMEM;
	run->count = 0;
	for (size_t i = 0; i < set.count; i++)
		add_entries(tries, set.at[i], run);
	qsort(run->at, run->count, sizeof(*run->at), compare_entries);
	return 0;
}

static struct run run_take(struct run *run, size_t count, unsigned int depth)
{
	const struct run taken = { run->at, count, run->field, depth };

	run->at += count;
	run->count -= count;
	return taken;
}

struct run run_take_own(struct run *run)
{
	size_t count = 0;

	while (count < run->count && run->at[count].length <= run->depth)
		count++;
	return run_take(run, count, run->depth);
}

struct run run_take_child(const struct tries *tries, struct run *run, unsigned int stride,
			  uint32_t index)
{
	const unsigned int shift = tries->fields.at[run->field].bits - run->depth - stride;
	size_t lo = 0, hi = run->count;

	while (lo < hi) {
		const size_t middle = (lo + hi) / 2;

		if (((uint32_t)(run->at[middle].value >> shift) & ((1u << stride) - 1)) <= index)
			lo = middle + 1;
		else
			hi = middle;
	}
	return run_take(run, lo, run->depth + stride);
}

struct trie_node trie_node_for(const struct tries *tries, const struct run *run,
			       unsigned int stride)
{
	unsigned int depth = run->depth;
	const struct dim *dim = dim_at(tries, run->field, &depth);
	const unsigned int left = dim_bits(dim) - depth;

	stride = MIN(stride, left);
	return (struct trie_node){ .word = dim->word, .shift = left - stride, .stride = stride };
}

struct subtree leaf_of_box(const struct tries *tries, uint32_t index)
{
	const uint32_t result = tries->boxes->results[index];

	return (struct subtree){ node_with_result(result), result, .worst_steps = 1 };
}

struct subtree leaf_of_run(const struct tries *tries, struct run own)
{
	return own.count ? leaf_of_box(tries, own.at->box) : SUBTREE_EMPTY;
}

int trie_write(const struct tries *tries, struct trie_node node, struct subtree aside,
	       const struct subtree *children, struct subtree *written)
{
	const bool waits = aside.node != NODE_NONE && node_kind_of(aside.node) != NODE_RESULT;
	const size_t count = 1u << node.stride;
	struct subtree below = SUBTREE_EMPTY;
	struct trie_node *copy;
	uint32_t offset;

	TRY(tables_add(tries->build->tables, sizeof(node) + count * sizeof(node_ref), NODE_ALIGN,
		       &offset));
	copy = tables_at(tries->build->tables, offset);
	*copy = node;
	copy->aside = aside.node;
	for (size_t index = 0; index < count; index++) {
		copy->child[index] = children[index].node;
		below.lowest = MIN(below.lowest, children[index].lowest);
		below.pending = MAX(below.pending, children[index].pending);
		below.worst_steps = MAX(below.worst_steps, children[index].worst_steps);
	}
	*written = (struct subtree){
		.node = node_at(NODE_TRIE, offset),
		.lowest = MIN(aside.lowest, below.lowest),
		.pending = MAX(aside.pending, below.pending + waits),
		.worst_steps = 1 + below.worst_steps + (waits ? aside.worst_steps : 0),
	};
	return 0;
}
