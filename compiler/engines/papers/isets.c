/* Independent sets (Sun and Zhao, 2003). Rules whose ranges in one field do not overlap are an
 * independent set: a search in that field alone leaves one of them to check.
 *
 * The largest such set, in any field, is taken out again and again until no rule is left. The
 * sets of one field form a group, which shares one multiway search over the points where its
 * rules begin. A leaf lists each set's rule at that point:
 *
 *   set 1:  r1: 0-3   r0: 5-7      point   0    2      5    6
 *   set 2:  r2: 2-4   r3: 6-9      leaf    r1   r1 r2  r0   r0 r3
 *
 * The key 8 finds the point 6, and checks r0 and then r3 in all their fields. A lookup is one
 * search for each group and at most one check for each set. A rule is stored once, but it is
 * listed at every point that it covers.
 *
 * The paper finds a large set by a heuristic for general graphs. For ranges, taking each time the
 * one that ends first gives the largest. Leaves are sorted by priority, as its section 3.7
 * suggests, and so need no entry for a set that has no rule there. */
#include "compiler/engines/papers/isets.h"

#include "compiler/engines/parts/multiway.h"
#include "compiler/engines/parts/scan.h"
#include "compiler/engines/updates/engines.h"

/* The most boxes to examine in the search for largest sets, which takes a few seconds. */
#define EFFORT_MAX (1u << 29)

/* Returns the size of the largest set along @axis. Unless @mark is 0, its boxes get that mark. */
static size_t largest_set(struct axis *axis, uint8_t *group, uint8_t mark)
{
	uint32_t previous = 0;
	size_t size = 0;

	axis_drop_taken(axis, group);
	for (size_t i = 0; i < axis->n_left; i++) {
		const uint32_t box = axis->order[i];

		if (!axis_is_past(axis, box, previous))
			continue;
		previous = axis->rank[box];
		group[box] = mark;
		size++;
	}
	return size;
}

/* The largest set along an axis. It only ever shrinks, so an old size is an upper bound. */
struct offer {
	size_t size, n_taken;
	bool is_fresh;
};

/* A tie goes to the smaller group, where a wide rule covers fewer points. */
static unsigned int best_offer(const struct offer *offers, unsigned int count)
{
	unsigned int best = 0;

	for (unsigned int i = 1; i < count; i++)
		if (offers[i].size > offers[best].size ||
		    (offers[i].size == offers[best].size &&
		     offers[i].n_taken < offers[best].n_taken))
			best = i;
	return best;
}

int independent_sets_find(struct independent_sets *sets, struct arena *arena,
			  const struct boxes *boxes)
{
	struct offer offers[DIMS_MAX] = { 0 };
	size_t left = boxes->count, effort = 0;

	sets->count = 0;
	sets->group = arena_new(arena, uint8_t, boxes->count + 1);
	if (!sets->group)
		return -ENOMEM;
	TRY(axes_make(&sets->axes, arena, boxes));
	for (unsigned int i = 0; i < sets->axes.count; i++)
		offers[i].size = left;
	while (left) {
		const unsigned int best = best_offer(offers, sets->axes.count);
		struct axis *axis = &sets->axes.at[best];
		struct offer *offer = &offers[best];

		effort += axis->n_left;
		if (effort > EFFORT_MAX) {
			/* All the other sets are taken along this axis, and go uncounted. */
			for (size_t i = 0; i < boxes->count; i++)
				sets->group[i] = sets->group[i] ?: best + 1;
			break;
		}
		offer->size = largest_set(axis, sets->group, offer->is_fresh ? best + 1 : 0);
		if (!offer->is_fresh) {
			offer->is_fresh = true;
			continue;
		}
		sets->count++;
		left -= offer->size;
		offer->n_taken += offer->size;
		for (unsigned int i = 0; i < sets->axes.count; i++)
			offers[i].is_fresh = false;
	}
	return 0;
}

/* One group at a time. Each array has room for all the boxes. */
struct group {
	struct build *build;
	struct scan_writer scans;
	struct box_field field;
	struct placed_box *members;
	struct stretch *points;
	uint32_t *leaf, *previous_leaf;
	size_t n_members, n_points, leaf_size;
};

static int compare_beginnings(const void *left, const void *right)
{
	const struct placed_box *a = left, *b = right;

	if (a->interval.lo != b->interval.lo)
		return a->interval.lo < b->interval.lo ? -1 : 1;
	return a->index < b->index ? -1 : 1;
}

static size_t points_up_to(const struct group *group, u128 value)
{
	size_t below = 0, above = group->n_points;

	while (below < above) {
		const size_t middle = (below + above) / 2;

		if (group->points[middle].begin <= value)
			below = middle + 1;
		else
			above = middle;
	}
	return below;
}

/* The leaves can grow as the square of the rules, so their memory is checked in advance. */
static int points_find(struct group *group)
{
	struct tables *tables = group->build->tables;
	size_t entries = 0;

	qsort(group->members, group->n_members, sizeof(*group->members), compare_beginnings);
	group->n_points = 0;
	for (size_t i = 0; i < group->n_members; i++) {
		const u128 begin = group->members[i].interval.lo;

		if (!i || begin != group->members[i - 1].interval.lo)
			group->points[group->n_points++] = (struct stretch){ .begin = begin };
	}
	for (size_t i = 0; i < group->n_members; i++)
		entries += 1 + points_up_to(group, group->members[i].interval.hi) -
			   points_up_to(group, group->members[i].interval.lo);
	return vec_reserve(&tables->arena, &tables->bytes, entries * sizeof(uint32_t));
}

/* Turns the previous point's leaf into that of @point. Returns the first member after it. */
static size_t leaf_advance(struct group *group, struct stretch *point, size_t next)
{
	uint32_t *old = group->leaf, *leaf = group->previous_leaf;
	size_t size = 0;

	for (size_t i = 0; i <= group->leaf_size; i++) {
		const uint32_t box = i < group->leaf_size ? old[i] : UINT32_MAX;
		u128 end;

		while (next < group->n_members &&
		       group->members[next].interval.lo == point->begin &&
		       group->members[next].index < box)
			leaf[size++] = group->members[next++].index;
		if (i == group->leaf_size)
			break;
		end = box_interval(group->scans.boxes, box, group->field).hi;
		if (end >= point->begin)
			leaf[size++] = box;
		else
			point->earliest = MAX(point->earliest, end + 1);
	}
	group->previous_leaf = old;
	group->leaf = leaf;
	group->leaf_size = size;
	return next;
}

static int group_write(struct group *group, struct subtree *search)
{
	size_t next = 0;

	TRY(points_find(group));
	group->leaf_size = 0;
	for (size_t i = 0; i < group->n_points; i++) {
		struct stretch *point = &group->points[i];

		point->earliest = i ? point[-1].begin + 1 : 0;
		next = leaf_advance(group, point, next);
		TRY(scan_write(&group->scans, group->leaf, group->leaf_size, &point->subtree));
	}
	return multiway_write(group->build, group->scans.boxes, group->field, group->points,
			      group->n_points, search);
}

static int groups_write(struct group *group, const struct boxes *boxes,
			struct updater_state *updater_state, struct subtree *searches)
{
	struct independent_sets sets;

	TRY(independent_sets_find(&sets, group->build->scratch, boxes));
	for (unsigned int axis = 0; axis < sets.axes.count; axis++) {
		group->field = sets.axes.at[axis].field;
		updater_state->fields[axis] = low_bits(group->field.n_dims)
					      << group->field.first_dim;
		group->n_members = 0;
		for (size_t i = 0; i < boxes->count; i++)
			if (sets.group[i] == axis + 1)
				group->members[group->n_members++] =
					(struct placed_box){ box_interval(boxes, i, group->field),
							     i };
		TRY(group_write(group, &searches[axis]));
	}
	updater_state->n_trees = sets.axes.count;
	return 0;
}

static int isets_build(struct build *build, const struct boxes *boxes)
{
	struct group group = {
		.build = build,
		.members = arena_new(build->scratch, struct placed_box, boxes->count + 1),
		.points = arena_new(build->scratch, struct stretch, boxes->count + 1),
		.leaf = arena_new(build->scratch, uint32_t, boxes->count + 1),
		.previous_leaf = arena_new(build->scratch, uint32_t, boxes->count + 1),
	};
	const uint32_t start = tables_end(build->tables);
	struct updater_state updater_state = { .n_trees = 1 };
	struct subtree searches[DIMS_MAX];

	if (!group.members || !group.points || !group.leaf || !group.previous_leaf)
		return -ENOMEM;
	TRY(scan_writer_init(&group.scans, build, boxes));
	if (boxes->n_dims)
		TRY(groups_write(&group, boxes, &updater_state, searches));
	else
		TRY(scan_write(&group.scans, NULL, boxes->count, searches));
	return updater_state_write(&updater_state, build, boxes, searches, start);
}

const struct engine engine_isets = {
	.name = "isets",
	.summary = "independent sets: one range search for each field, one check for each set",
	.build = isets_build,
	.updates = &isets_updates,
};
