#include "compiler/engines/auto/grower.h"

/* A smaller tree grows on one thread. Threads cost time to start, and cannot share nodes. */
enum {
	SHARED_OUT_BOXES_MIN = 20000
};

static int grow_node(struct grower *grower, struct region *region, unsigned int depth);

static struct memo_entry *memo_find(struct memo_entry *memo, size_t size, XXH128_hash_t hash)
{
	size_t at = hash.low64 & (size - 1);

	while (memo[at].node_plus_one && !XXH128_isEqual(memo[at].hash, hash))
		at = (at + 1) & (size - 1);
	return &memo[at];
}

static int memo_resize(struct grower *grower, size_t size)
{
	struct memo_entry *memo = arena_resize(grower->scratch, NULL, size * sizeof(*memo));

	if (!memo)
		return -ENOMEM;
	memset(memo, 0, size * sizeof(*memo));
	for (size_t i = 0; i < grower->memo_size; i++)
		if (grower->memo[i].node_plus_one)
			*memo_find(memo, size, grower->memo[i].hash) = grower->memo[i];
	arena_drop(grower->scratch, grower->memo);
	grower->memo = memo;
	grower->memo_size = size;
	return 0;
}

/* Returns the node, or -1. */
static int memo_recall(const struct grower *grower, XXH128_hash_t hash)
{
	return (int)memo_find(grower->memo, grower->memo_size, hash)->node_plus_one - 1;
}

/* Returns the new node's index. */
static int add_node(struct grower *grower, struct tree_node node, const uint32_t *entries,
		    XXH128_hash_t hash)
{
	struct tree *tree = grower->tree;

	if (tree->nodes.count * 2 >= grower->memo_size)
		TRY(memo_resize(grower, grower->memo_size * 4));
	node.first = tree->entries.count;
	TRY(vec_reserve(grower->tree_arena, &tree->entries, node.count));
	memcpy(tree->entries.at + node.first, entries, node.count * sizeof(*entries));
	tree->entries.count += node.count;
	TRY(vec_push(grower->tree_arena, &tree->nodes, node));
	*memo_find(grower->memo, grower->memo_size, hash) =
		(struct memo_entry){ hash, tree->nodes.count };
	return (int)tree->nodes.count - 1;
}

static unsigned int wildcard_bits(const struct boxes *boxes, uint32_t box)
{
	unsigned int bits = 0;

	for (unsigned int dim = 0; dim < boxes->n_dims; dim++)
		bits += bit_length(box_at(boxes, box)[dim].hi - box_at(boxes, box)[dim].lo);
	return bits;
}

/* Sheds boxes until the region fits a leaf. Keeps the narrowest, since wide boxes are likely to
 * overfill other leaves too. */
static void shed_widest(const struct grower *grower, struct region *region)
{
	bool *shed = grower->params->shed;
	size_t kept = 0;

	for (size_t i = 0; i < region->count; i++)
		shed[region->boxes[i]] = true;
	for (unsigned int round = 0; round < grower->params->leaf_size; round++) {
		unsigned int least = UINT32_MAX;
		uint32_t narrowest = 0;

		for (size_t i = 0; i < region->count; i++) {
			uint32_t box = region->boxes[i];
			unsigned int bits = wildcard_bits(grower->boxes, box);

			if (shed[box] && bits < least) {
				least = bits;
				narrowest = box;
			}
		}
		shed[narrowest] = false;
	}
	for (size_t i = 0; i < region->count; i++)
		if (!shed[region->boxes[i]])
			region->boxes[kept++] = region->boxes[i];
	region->count = kept;
}

static int grow_leaf(struct grower *grower, struct region *region)
{
	XXH128_hash_t hash;
	int known;

	if (grower->params->shed && region->count > grower->params->leaf_size)
		shed_widest(grower, region);
	hash = XXH3_128bits(region->boxes, region->count * sizeof(*region->boxes));
	known = memo_recall(grower, hash);
	if (known >= 0)
		return known;
	grower->tree->n_copies += region->count;
	grower->tree->longest_leaf = MAX(grower->tree->longest_leaf, region->count);
	return add_node(grower, (struct tree_node){ .count = region->count }, region->boxes, hash);
}

/* Gives @region the storage of the level at @depth. */
static int make_room(struct grower *grower, struct region *region, unsigned int depth, size_t count)
{
	struct level *level = &grower->levels[depth];

	TRY(vec_reserve(grower->scratch, &level->boxes, count));
	TRY(vec_reserve(grower->scratch, &level->spans, count * grower->boxes->n_dims));
	region->boxes = level->boxes.at;
	region->spans = level->spans.at;
	return 0;
}

static bool is_shed(const struct grower *grower, uint32_t box)
{
	return grower->params->shed && grower->params->shed[box];
}

/* Lists in @level the members of each slot, as positions in @region. */
static int sort_into_slots(struct grower *grower, const struct region *region, struct window window,
			   const struct window_goal *goal, struct level *level)
{
	uint32_t last_slot = (1u << window.bits) - 1, *ends;
	size_t total = 0;

	TRY(vec_reserve(grower->scratch, &level->slot_ends, last_slot + 2));
	ends = memset(level->slot_ends.at, 0, (last_slot + 2) * sizeof(*ends));
	for (size_t i = 0; i < region->count; i++) {
		struct slot_run run = window_slots(window, region_box(region, i)[window.dim]);

		if (window_sheds(goal, window, run)) {
			grower->params->shed[region->boxes[i]] = true;
			continue;
		}
		total += run.count;
		if (grower->work + total > grower->params->work_limit)
			return -EAGAIN;
		for (uint32_t n = 0; n < run.count; n++)
			ends[((run.first + n) & last_slot) + 1]++;
	}
	grower->work += total;
	for (uint32_t slot = 0; slot <= last_slot; slot++)
		ends[slot + 1] += ends[slot];

	TRY(vec_reserve(grower->scratch, &level->members, total));
	for (size_t i = 0; i < region->count; i++) {
		struct slot_run run = window_slots(window, region_box(region, i)[window.dim]);

		for (uint32_t n = 0; !window_sheds(goal, window, run) && n < run.count; n++)
			level->members.at[ends[(run.first + n) & last_slot]++] = i;
	}
	return 0;
}

int grow_child(struct grower *grower, const struct region *region, struct window window,
	       const struct level *level, uint32_t slot)
{
	const unsigned int depth = level->depth;
	uint32_t start = slot ? level->slot_ends.at[slot - 1] : 0;
	uint32_t *members = level->members.at + start;
	struct region child;
	size_t count = 0;

	for (uint32_t i = 0; i < level->slot_ends.at[slot] - start; i++)
		if (!is_shed(grower, region->boxes[members[i]]))
			members[count++] = members[i];
	if (!count)
		return 0;
	TRY(make_room(grower, &child, depth + 1, count));
	region_of_slot(&child, region, window, slot, members, count);
	return grow_node(grower, &child, depth + 1);
}

static int grow_children(struct grower *grower, const struct region *region, struct window window,
			 struct level *level)
{
	if (!level->depth && grower->params->shed && region->count >= SHARED_OUT_BOXES_MIN)
		return grow_children_in_shares(grower, region, window, level);
	for (uint32_t slot = 0; slot < 1u << window.bits; slot++) {
		int child = grow_child(grower, region, window, level, slot);

		TRY(child);
		level->children.at[slot] = child;
	}
	return 0;
}

static int grow_cut(struct grower *grower, const struct region *region, struct window window,
		    unsigned int depth, XXH128_hash_t hash)
{
	struct level *level = &grower->levels[depth];
	struct tree_node node = {
		.dim = window.dim,
		.shift = region_key_bit(region, window.dim, window.shift),
		.bits = window.bits,
		.count = 1u << window.bits,
	};

	TRY(vec_reserve(grower->scratch, &level->children, node.count));
	TRY(grow_children(grower, region, window, level));
	for (uint32_t slot = 0; slot < node.count; slot++)
		node.height = MAX(node.height,
				  grower->tree->nodes.at[level->children.at[slot]].height + 1);
	grower->tree->n_slots += node.count;
	return add_node(grower, node, level->children.at, hash);
}

static XXH128_hash_t region_hash(const struct region *region, unsigned int depth)
{
	XXH128_hash_t parts[] = {
		XXH3_128bits(region->boxes, region->count * sizeof(*region->boxes)),
		XXH3_128bits(region->spans, region->count * region->n_dims * sizeof(struct span)),
		XXH3_128bits(region->unread, region->n_dims * sizeof(*region->unread)),
	};

	return XXH3_128bits_withSeed(parts, sizeof(parts), depth + 1);
}

static struct window_goal goal_at(const struct grower *grower, unsigned int depth)
{
	const struct tree_params *params = grower->params;
	struct window_goal goal = { .slot_price = params->slot_price, .tally = grower->tally };
	unsigned int levels_below = params->depth - depth - 1;

	goal.is_hasty = params->is_hasty;
	goal.is_last = !levels_below;
	if (params->shed)
		goal.crowd_limit =
			(float)(params->leaf_size << MIN(4 * levels_below, 2 + 2 * levels_below));
	return goal;
}

/* Returns the node's index. */
static int grow_node(struct grower *grower, struct region *region, unsigned int depth)
{
	struct window_goal goal;
	struct window window;
	XXH128_hash_t hash;
	int known;

	region_drop_hidden(region, grower->boxes);
	if (region->count <= grower->params->leaf_size || depth == grower->params->depth)
		return grow_leaf(grower, region);
	hash = region_hash(region, depth);
	known = memo_recall(grower, hash);
	if (known >= 0)
		return known;
	goal = goal_at(grower, depth);
	grower->work += 32 * region->count;
	if (!window_choose(region, &goal, &window))
		return grow_leaf(grower, region);
	TRY(sort_into_slots(grower, region, window, &goal, &grower->levels[depth]));
	return grow_cut(grower, region, window, depth, hash);
}

int grower_start(struct grower *grower)
{
	struct region empty = { 0 };

	for (unsigned int depth = 0; depth < ARRAY_SIZE(grower->levels); depth++)
		grower->levels[depth].depth = depth;
	grower->tally = arena_resize(grower->scratch, NULL, (WINDOW_SLOTS_MAX + 1) * sizeof(float));
	if (!grower->tally)
		return -ENOMEM;
	TRY(memo_resize(grower, 256));
	TRY(make_room(grower, &empty, 0, 0));
	return grow_leaf(grower, &empty); /* node 0, for empty slots */
}

int tree_grow(struct tree *tree, struct arena *arena, struct selection selection,
	      const struct tree_params *params)
{
	AUTO_ARENA struct arena scratch = { .budget = arena->budget };
	struct grower grower = { tree, arena, &scratch, selection.boxes, params };
	struct region region = { 0 };
	int root;

	TRY(grower_start(&grower));
	TRY(make_room(&grower, &region, 0, selection.count));
	region_of_boxes(&region, selection);
	root = grow_node(&grower, &region, 0);
	TRY(root);
	tree->root = root;
	return 0;
}

void tree_drop(struct tree *tree, struct arena *arena)
{
	arena_drop(arena, tree->nodes.at);
	arena_drop(arena, tree->entries.at);
	*tree = (struct tree){ 0 };
}
