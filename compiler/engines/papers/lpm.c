/* A hierarchy of tables in the kernel's LPM trie, one level for each field.
 *
 * A table holds the prefixes that its boxes have in one field, and each leads to a table of those
 * boxes' next field. The kernel returns only the longest match. So an entry also leads to the
 * tables of the shorter prefixes that contain it, earliest box first.
 *
 *   r0: 10/8   port 22      10.1/16 -> {22: r0}, then {80: r1}
 *   r1: 10.1/16 port 80     10/8    -> {22: r0}
 *
 * A range becomes several prefixes that share one next table, so ranges add up and never multiply.
 * A lookup makes one helper call for each table that it reaches and that could still win. */
#include <endian.h>

#include "compiler/engines/parts/fork.h"
#include "compiler/engines/parts/nest.h"
#include "compiler/engines/parts/scan.h"
#include "maps/lpm.h"

enum {
	KNOB_BINTH
};

struct hierarchy {
	struct build *build;
	const struct boxes *boxes;
	struct box_fields fields;
	struct scan_writer scans;
};

/* One prefix of the boxes that agree in a field, and the search of their later fields. */
struct route {
	struct prefix prefix;
	struct subtree next;
};

/* One table in the making. */
struct level {
	const struct hierarchy *hierarchy;
	struct box_field field;
	struct arena arena;
	VEC(struct route) routes;
	uint32_t table;
};

static int search_write(struct hierarchy *hierarchy, unsigned int depth, uint32_t *indexes,
			size_t count, struct subtree *search);

static int compare_spans(const struct level *level, uint32_t a, uint32_t b)
{
	const struct boxes *boxes = level->hierarchy->boxes;

	return memcmp(box_at(boxes, a) + level->field.first_dim,
		      box_at(boxes, b) + level->field.first_dim,
		      level->field.n_dims * sizeof(struct span));
}

static int compare_boxes(const void *left, const void *right, void *level)
{
	const uint32_t a = *(const uint32_t *)left, b = *(const uint32_t *)right;

	return compare_spans(level, a, b) ?: a < b ? -1 : 1;
}

static int compare_routes(const void *left, const void *right)
{
	return prefix_order(((const struct route *)left)->prefix,
			    ((const struct route *)right)->prefix);
}

static int routes_add(struct level *level, uint32_t index, struct subtree next)
{
	struct prefix prefixes[SPAN_PREFIXES_MAX];
	const unsigned int count =
		box_top_prefixes(level->hierarchy->boxes, index, level->field, prefixes);

	for (unsigned int i = 0; i < count; i++)
		TRY(vec_push(&level->arena, &level->routes, (struct route){ prefixes[i], next }));
	return 0;
}

/* The key has a whole word for each dimension, so a narrow one begins with zeros. */
static int entry_write(const struct level *level, struct prefix prefix, node_ref node)
{
	const struct boxes *boxes = level->hierarchy->boxes;
	union side_key key = { .lpm = { LPM_TABLE_BITS, level->table } };
	struct side_value *value;
	uint32_t words[DIMS_MAX];

	top_bits_deal(boxes, level->field, prefix.value, words);
	for (unsigned int place = 0, left = prefix.length; left; place++) {
		const unsigned int dim = level->field.first_dim + place;
		const unsigned int bits = dim_bits(&boxes->dims[dim]), taken = MIN(left, bits);

		key.lpm.word[place] = htobe32(words[dim]);
		key.lpm.length += 32 - bits + taken;
		left -= taken;
	}
	TRY(tables_side_entry(level->hierarchy->build->tables, SIDE_LPM, &key, &value));
	value->found = node;
	return 0;
}

/* A branch that is a plain result always matches, so branches with higher results are dropped. */
static int branches_join(struct tables *tables, struct subtree *branches, size_t count,
			 struct subtree *joined)
{
	struct subtree sure = SUBTREE_EMPTY;
	size_t kept = 0;

	for (size_t i = 0; i < count; i++)
		if (node_kind_of(branches[i].node) == NODE_RESULT &&
		    branches[i].lowest < sure.lowest)
			sure = branches[i];
	for (size_t i = 0; i < count; i++)
		if (branches[i].lowest < sure.lowest)
			branches[kept++] = branches[i];
	if (sure.node)
		branches[kept++] = sure;
	return fork_write(tables, branches, kept, joined);
}

/* Makes an entry of each distinct prefix, and sums them up in @search. */
static int entries_write(struct level *level, struct subtree *search)
{
	const size_t count = level->routes.count;
	struct route *routes = level->routes.at;
	struct subtree *branches = arena_new(&level->arena, struct subtree, count + 1);
	struct nest nest = { arena_new(&level->arena, struct nested, count) };

	if (!branches || !nest.at)
		return -ENOMEM;
	qsort(routes, count, sizeof(*routes), compare_routes);
	for (size_t first = 0, next = 0; first < count; first = next) {
		struct nested *entry = nest_append(&nest, routes[first].prefix);
		struct subtree *joined = &routes[first].next;
		size_t n_branches = 0;

		while (next < count && !compare_routes(&routes[first], &routes[next]))
			branches[n_branches++] = routes[next++].next;
		if (entry->parent)
			branches[n_branches++] = routes[entry->parent->item].next;
		entry->item = first;
		TRY(branches_join(level->hierarchy->build->tables, branches, n_branches, joined));
		TRY(entry_write(level, entry->prefix, joined->node));
		search->lowest = MIN(search->lowest, joined->lowest);
		search->pending = MAX(search->pending, joined->pending);
		search->worst_steps = MAX(search->worst_steps, 1 + joined->worst_steps);
	}
	return 0;
}

static int lookup_write(const struct level *level, node_ref *node)
{
	const struct dim *dims = &level->hierarchy->boxes->dims[level->field.first_dim];
	struct lpm_lookup lookup = { level->table };
	uint32_t offset;

	for (unsigned int place = 0; place < level->field.n_dims; place++)
		lookup.word[place] = dims[place].word;
	TRY(tables_add_copy(level->hierarchy->build->tables, &lookup, sizeof(lookup), NODE_ALIGN,
			    &offset));
	*node = node_at(NODE_LPM, offset);
	return 0;
}

static void level_free(struct level *level)
{
	arena_free(&level->arena);
}

static int level_write(struct hierarchy *hierarchy, unsigned int depth, uint32_t *indexes,
		       size_t count, struct subtree *search)
{
	CLEANUP(level_free)
	struct level level = {
		.hierarchy = hierarchy,
		.field = hierarchy->fields.at[depth],
		.arena.budget = hierarchy->build->scratch->budget,
		.table = tables_new_side_table(hierarchy->build->tables),
	};

	qsort_r(indexes, count, sizeof(*indexes), compare_boxes, &level);
	for (size_t first = 0, next = 0; first < count; first = next) {
		struct subtree later;

		while (next < count && !compare_spans(&level, indexes[first], indexes[next]))
			next++;
		TRY(search_write(hierarchy, depth + 1, indexes + first, next - first, &later));
		TRY(routes_add(&level, indexes[first], later));
	}
	TRY(entries_write(&level, search));
	return lookup_write(&level, &search->node);
}

static bool any_tests(const struct boxes *boxes, const uint32_t *indexes, size_t count,
		      struct box_field field)
{
	for (size_t i = 0; i < count; i++)
		if (box_tests_field(boxes, indexes[i], field))
			return true;
	return false;
}

/* The boxes at the rising @indexes, which it reorders, agree in the fields before @depth. */
static int search_write(struct hierarchy *hierarchy, unsigned int depth, uint32_t *indexes,
			size_t count, struct subtree *search)
{
	const struct box_fields *fields = &hierarchy->fields;
	const bool may_scan = depth && count <= (size_t)hierarchy->build->knobs[KNOB_BINTH];

	*search = SUBTREE_EMPTY;
	if (!count)
		return 0;
	for (; depth < fields->count; depth++)
		if (any_tests(hierarchy->boxes, indexes, count, fields->at[depth]))
			return may_scan ? scan_write(&hierarchy->scans, indexes, count, search) :
					  level_write(hierarchy, depth, indexes, count, search);
	search->lowest = hierarchy->boxes->results[indexes[0]];
	search->node = node_with_result(search->lowest);
	search->worst_steps = 1;
	return 0;
}

static int lpm_build(struct build *build, const struct boxes *boxes)
{
	uint32_t *indexes = arena_new(build->scratch, uint32_t, boxes->count);
	struct hierarchy hierarchy = { build, boxes };
	struct subtree search;

	if (!indexes)
		return -ENOMEM;
	for (size_t i = 0; i < boxes->count; i++)
		indexes[i] = i;
	box_fields_find(&hierarchy.fields, boxes);
	TRY(scan_writer_init(&hierarchy.scans, build, boxes));
	TRY(search_write(&hierarchy, 0, indexes, boxes->count, &search));
	build->entry = search.node;
	build->worst_steps = search.worst_steps;
	return 0;
}

const struct engine engine_lpm = {
	.name = "lpm",
	.summary = "looks up one field after another in the kernel's LPM trie",
	.knobs = { { "binth", "below the first table, compare so few rules directly", 1, 0, 64 } },
	.build = lpm_build,
};
