#include "compiler/engines/updates/lists.h"

/* The header before a list that an updater wrote. Header and list take 2^.size_bits bytes. */
struct list_room {
	uint32_t size_bits, capacity;
};

#define LIST_HEAD_BYTES (sizeof(struct list_room) + sizeof(struct scan))
#define SIZE_BITS_LEAST 4u

int box_store(struct updater *updater, const struct change *box, uint32_t *offset)
{
	struct scan_test tests[DIMS_MAX];
	const uint32_t n_tests = scan_tests_of(&updater->shape, box->spans, tests);
	struct scan_box *stored;

	TRY(block_take(updater, FREE_LIST_BOXES + n_tests, box_bytes(n_tests), offset));
	stored = stored_box(updater, *offset);
	*stored = (struct scan_box){ box->result, n_tests };
	memcpy(stored->test, tests, n_tests * sizeof(*tests));
	return 0;
}

void box_load(const struct updater *updater, uint32_t offset, struct change *box)
{
	const struct scan_box *stored = stored_box(updater, offset);

	box->result = stored->result;
	for (unsigned int dim = 0; dim < updater->shape.n_dims; dim++)
		box->spans[dim] = (struct span){ 0, updater->shape.dims[dim].max };
	for (const struct scan_test *test = stored->test; test < stored->test + stored->n_tests;
	     test++)
		box->spans[updater->dim_of_word[test->word]] =
			(struct span){ test->lo, test->lo + test->extent };
}

void box_free(struct updater *updater, uint32_t offset)
{
	const uint32_t n_tests = stored_box(updater, offset)->n_tests;

	block_give(updater, FREE_LIST_BOXES + n_tests, box_bytes(n_tests), offset);
}

/* Returns NULL for a list that the build wrote, which has no spare room. */
static const struct list_room *room_of(const struct updater *updater, node_ref list)
{
	if (!updater_wrote(updater, node_offset(list)))
		return NULL;
	return (const struct list_room *)updater_node(updater, list) - 1;
}

int list_new(struct updater *updater, uint32_t count, node_ref *list)
{
	const size_t needed = LIST_HEAD_BYTES + count * sizeof(uint32_t);
	const unsigned int bits = MAX(bit_length(needed - 1), SIZE_BITS_LEAST);
	const size_t size = (size_t)1 << bits;
	struct list_room *room;
	uint32_t offset;

	if (bits >= SIZE_BITS_LEAST + LIST_SIZES)
		return tables_exceed(updater->tables, "bytes in a list", size,
				     (size_t)1 << (SIZE_BITS_LEAST + LIST_SIZES - 1));
	TRY(block_take(updater, FREE_LIST_LISTS + bits - SIZE_BITS_LEAST, size, &offset));
	room = tables_at(updater->tables, offset);
	*room = (struct list_room){ bits, (size - LIST_HEAD_BYTES) / sizeof(uint32_t) };
	((struct scan *)(room + 1))->count = 0;
	*list = node_at(NODE_SCAN, offset + sizeof(*room));
	return 0;
}

void list_free(struct updater *updater, node_ref list)
{
	const struct list_room *room = room_of(updater, list);

	if (room)
		block_give(updater, FREE_LIST_LISTS + room->size_bits - SIZE_BITS_LEAST,
			   (size_t)1 << room->size_bits, node_offset(list) - sizeof(*room));
	else if (list)
		updater->updater_state.wasted_bytes +=
			sizeof(struct scan) + list_count(updater, list) * sizeof(uint32_t);
}

/* How many of the boxes have a result below @result. */
static uint32_t count_below(const struct updater *updater, node_ref list, uint32_t result)
{
	uint32_t below = 0, above = list_count(updater, list);

	/* The search would otherwise wait for one cache miss after another. */
	for (uint32_t place = 0; above <= SCAN_BURST && place < above; place++)
		__builtin_prefetch(stored_box(updater, list_item(updater, list, place)));
	while (below < above) {
		const uint32_t middle = (below + above) / 2;

		if (stored_box(updater, list_item(updater, list, middle))->result < result)
			below = middle + 1;
		else
			above = middle;
	}
	return below;
}

uint32_t list_find(const struct updater *updater, node_ref list, const struct change *box)
{
	struct scan_test tests[DIMS_MAX];
	const uint32_t n_tests = scan_tests_of(&updater->shape, box->spans, tests);

	for (uint32_t place = count_below(updater, list, box->result);
	     place < list_count(updater, list); place++) {
		const uint32_t offset = list_item(updater, list, place);
		const struct scan_box *stored = stored_box(updater, offset);

		if (stored->result != box->result)
			break;
		if (stored->n_tests == n_tests &&
		    !memcmp(stored->test, tests, n_tests * sizeof(*tests)))
			return offset;
	}
	return 0;
}

static int list_make_room(struct updater *updater, node_ref *list)
{
	const struct list_room *room = room_of(updater, *list);
	const uint32_t count = list_count(updater, *list);
	const node_ref old = *list;

	if (room && count < room->capacity)
		return 0;
	TRY(list_new(updater, count + 1, list));
	if (old)
		memcpy(updater_node(updater, *list), updater_node(updater, old),
		       sizeof(struct scan) + count * sizeof(uint32_t));
	list_free(updater, old);
	return 0;
}

int list_link(struct updater *updater, node_ref *list, uint32_t box)
{
	const uint32_t place = count_below(updater, *list, stored_box(updater, box)->result + 1);
	struct scan *scan;

	TRY(list_make_room(updater, list));
	scan = updater_node(updater, *list);
	memmove(&scan->box[place + 1], &scan->box[place], (scan->count++ - place) * sizeof(box));
	scan->box[place] = box;
	return 0;
}

void list_unlink(struct updater *updater, node_ref *list, uint32_t box)
{
	struct scan *scan;
	uint32_t place = 0;

	if (!*list)
		return;
	scan = updater_node(updater, *list);
	while (place < scan->count && scan->box[place] != box)
		place++;
	if (place < scan->count)
		memmove(&scan->box[place], &scan->box[place + 1],
			(--scan->count - place) * sizeof(box));
	if (scan->count)
		return;
	list_free(updater, *list);
	*list = NODE_NONE;
}

int list_insert(struct updater *updater, node_ref *list, const struct change *box)
{
	uint32_t offset;

	TRY(box_store(updater, box, &offset));
	return list_link(updater, list, offset);
}

int list_remove(struct updater *updater, node_ref *list, const struct change *box)
{
	const uint32_t offset = list_find(updater, *list, box);

	if (!offset)
		return -ENOENT;
	list_unlink(updater, list, offset);
	box_free(updater, offset);
	return 0;
}
