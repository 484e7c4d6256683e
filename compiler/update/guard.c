/* Builds each family's guard: a forest that maps a key to the lowest min_result of the dirty
 * regions that contain it. */
#include <arpa/inet.h>

#include "compiler/engines/engine.h"
#include "compiler/lower/condition.h"
#include "compiler/update/patch.h"

/* The key words that a region's sides take in IPv6. */
#define GUARD_WORDS (KEY_DPORT + 1)

struct guard_box {
	struct span span[GUARD_WORDS];
	uint32_t result;
};

struct guard_plan {
	struct arena *arena;
	enum family family;
	VEC(struct guard_box) boxes;
	VEC(uint32_t) min_results; /* by result */
	uint32_t words;		   /* a bit for each word that a box tests */
};

static struct lane lane_of(enum family family, enum side side)
{
	return side < ADDRESS_SIDES ? address_lane(family, side_words[side]) :
				      (struct lane){ side_words[side], 1 };
}

/* Recursively adds the boxes of @region from @side on. @box has the earlier sides. */
static int boxes_add(struct guard_plan *plan, const struct region *region, enum side side,
		     struct guard_box box)
{
	if (side == SIDES)
		return vec_push(plan->arena, &plan->boxes, box);
	for (struct piece_walk walk = { { &region->side[side], 1 } }; piece_next(&walk);) {
		const struct lane lane = lane_of(plan->family, side);

		for (uint32_t i = 0; i < lane.n_words; i++) {
			const struct dim dim = { lane.word + i,
						 key_word_max(plan->family, lane.word + i) };

			box.span[dim.word] = piece_span(walk.piece, lane, i);
			plan->words |=
				span_is_wildcard(box.span[dim.word], &dim) ? 0 : 1u << dim.word;
		}
		TRY(boxes_add(plan, region, side + 1, box));
	}
	return 0;
}

/* Lists the boxes and their min_results. The last min_result is for keys that are in no box. */
static int plan_fill(struct guard_plan *plan, const struct excerpt *excerpt)
{
	const struct region whole = region_of_family(plan->family);

	vec_for_each(dirty, &excerpt->dirty) {
		if (dirty->region.families != whole.families)
			continue;
		if (region_covers(&dirty->region, &whole))
			return vec_push(plan->arena, &plan->min_results, dirty->min_result);
		if (!plan->min_results.count ||
		    plan->min_results.at[plan->min_results.count - 1] != dirty->min_result)
			TRY(vec_push(plan->arena, &plan->min_results, dirty->min_result));
		TRY(boxes_add(plan, &dirty->region, 0,
			      (struct guard_box){ .result = plan->min_results.count - 1 }));
	}
	return vec_push(plan->arena, &plan->min_results, MIN_RESULT_NEVER);
}

static int plan_to_boxes(const struct guard_plan *plan, struct boxes *boxes)
{
	*boxes = (struct boxes){ .family = plan->family, .count = plan->boxes.count };
	for (uint32_t word = 0; word < GUARD_WORDS; word++)
		if (plan->words >> word & 1)
			boxes->dims[boxes->n_dims++] =
				(struct dim){ word, key_word_max(plan->family, word) };
	boxes->spans = arena_new(plan->arena, struct span, boxes->count * boxes->n_dims);
	boxes->results = arena_new(plan->arena, uint32_t, boxes->count);
	if (!boxes->spans || !boxes->results)
		return -ENOMEM;
	for (size_t i = 0; i < boxes->count; i++) {
		boxes->results[i] = plan->boxes.at[i].result;
		for (unsigned int dim = 0; dim < boxes->n_dims; dim++)
			box_at(boxes, i)[dim] = plan->boxes.at[i].span[boxes->dims[dim].word];
	}
	return 0;
}

static int forest_grow(struct auto_forest *forest, struct tables *tables,
		       const struct guard_plan *plan)
{
	struct diag ignored_diag = { 0 };
	struct engine_choice choice;
	struct build build = { tables, plan->arena, choice.knobs, &ignored_diag };
	struct boxes boxes;

	TRY(engine_choose(&choice, "auto", &ignored_diag));
	TRY(plan_to_boxes(plan, &boxes));
	TRY(choice.engine->build(&build, &boxes));
	if (node_kind_of(build.entry) != NODE_AUTO)
		return -EAGAIN;
	*forest = *(const struct auto_forest *)tables_at(tables, node_offset(build.entry));
	return 0;
}

static int guard_build(struct guard *guard, struct tables *tables, const struct excerpt *excerpt,
		       enum family family)
{
	AUTO_ARENA struct arena scratch = { 0 };
	struct guard_plan plan = { &scratch, family };

	TRY(plan_fill(&plan, excerpt));
	if (plan.boxes.count)
		TRY(forest_grow(&guard->forest, tables, &plan));
	return tables_add_copy(tables, plan.min_results.at,
			       plan.min_results.count * sizeof(uint32_t), sizeof(uint32_t),
			       &guard->min_results);
}

static struct span low_halves(struct range range)
{
	if (range.lo >> 16 != range.hi >> 16)
		return (struct span){ 0, UINT16_MAX };
	return (struct span){ (uint16_t)range.lo, (uint16_t)range.hi };
}

/* Marks @region in the bitmap row where it sets the fewest bits. */
static void bitmap_add(struct bitmap *bitmap, const struct region *region)
{
	const struct range *side = region->side;
	const struct span spans[BITMAP_ROWS] = {
		[BITMAP_SADDR_LOW] = low_halves(side[SIDE_OF_SOURCE]),
		[BITMAP_DADDR_LOW] = low_halves(side[SIDE_OF_DESTINATION]),
		[BITMAP_SADDR_HIGH] = { side[SIDE_OF_SOURCE].lo >> 16,
					side[SIDE_OF_SOURCE].hi >> 16 },
		[BITMAP_DADDR_HIGH] = { side[SIDE_OF_DESTINATION].lo >> 16,
					side[SIDE_OF_DESTINATION].hi >> 16 },
		[BITMAP_DPORT] = { side[SIDE_OF_DPORT].lo, side[SIDE_OF_DPORT].hi },
		[BITMAP_SPORT] = { side[SIDE_OF_SPORT].lo, side[SIDE_OF_SPORT].hi },
		[BITMAP_PROTOCOL] = { side[SIDE_OF_PROTOCOL].lo, side[SIDE_OF_PROTOCOL].hi },
	};
	enum bitmap_row best = BITMAP_PROTOCOL;
	uint32_t least = BITMAP_VALUES / 4; /* past this width, the protocol is more selective */

	for (enum bitmap_row row = 0; row < BITMAP_PROTOCOL; row++) {
		if (spans[row].hi - spans[row].lo < least) {
			least = spans[row].hi - spans[row].lo;
			best = row;
		}
	}
	for (uint32_t value = spans[best].lo; value <= spans[best].hi; value++) {
		const uint16_t bit = best == BITMAP_PROTOCOL ? value : htons(value);

		bitmap->bits[best][bit / 64] |= 1ULL << bit % 64;
	}
}

static int by_min_result(const void *left, const void *right)
{
	const struct dirty_region *a = left, *b = right;

	return (a->min_result > b->min_result) - (a->min_result < b->min_result);
}

int guards_build(struct patch *patch, struct excerpt *excerpt)
{
	qsort(excerpt->dirty.at, excerpt->dirty.count, sizeof(*excerpt->dirty.at), by_min_result);
	vec_for_each(dirty, &excerpt->dirty)
		if (dirty->region.families == FAMILY_BIT(FAMILY_IPV4))
			bitmap_add(&patch->bitmap, &dirty->region);
	for (enum family family = 0; family < FAMILIES; family++)
		TRY(guard_build(&patch->guard[family], &patch->tables, excerpt, family));
	return tables_end(&patch->tables) > ROOT_BYTES ? -EAGAIN : 0;
}
