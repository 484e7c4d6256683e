/* EffiCuts (Vamanan, Voskuilen and Vijaykumar, 2010). HyperCuts copies a large box because it cuts
 * finely to separate the small ones beside it. So EffiCuts gives boxes that are large in different
 * fields different trees, and a packet walks them all.
 *
 *   r0: 10.0.0.1 to any     large in the destination:  r0, r2
 *   r1: any to 10.0.0.2     large in the source:       r1
 *   r2: 10.0.0.3 to any     neither tree copies a box
 *
 * To save walks, a tree may merge with one other whose large fields differ by one. To save
 * pointers, adjacent cells are fused into groups, and a node with at most eight groups stores only
 * where each ends. These are the paper's equi-dense cuts. */
#include "compiler/engines/papers/cuts/choices.h"
#include "compiler/engines/papers/cuts/fields.h"

enum {
	BINTH,
	SPFAC,
	EFFORT,
	LARGE,
	LARGE_ADDRESS,
	MERGE
};

/* With this many fields, boxes that are large in only one are kept with those large in none. */
#define FIELDS_ENOUGH 5

/* Stands for one box, or for all boxes of a kind. A kind is the mask of the fields in which a box
 * is large. */
struct entry {
	uint32_t kind, index;
};

static uint32_t kind_among(uint32_t large, uint32_t fields)
{
	return __builtin_popcount(fields) >= FIELDS_ENOUGH && !(large & (large - 1)) ? 0 : large;
}

static uint32_t kind_of_box(const struct boxes *boxes, size_t index, uint32_t fields,
			    const double *knobs)
{
	uint32_t large = 0;

	for (unsigned int dim = 0; dim < boxes->n_dims; dim++) {
		const double share =
			knobs[dim_is_address(&boxes->dims[dim]) ? LARGE_ADDRESS : LARGE];

		if (span_length(box_at(boxes, index)[dim]) > share * (boxes->dims[dim].max + 1.0))
			large |= 1u << dim;
	}
	return kind_among(large & fields, fields);
}

/* Kinds with more large fields come first. */
static int compare_kinds(const void *left, const void *right)
{
	const uint32_t a = ((const struct entry *)left)->kind;
	const uint32_t b = ((const struct entry *)right)->kind;

	return __builtin_popcount(b) - __builtin_popcount(a) ?: (a > b) - (a < b);
}

static int compare_entries(const void *left, const void *right)
{
	const struct entry *a = left, *b = right;

	return compare_kinds(a, b) ?: (a->index > b->index) - (a->index < b->index);
}

/* Merges pairs of kinds, by giving the boxes of one the kind of the other. @entries must be
 * sorted. */
static int merge_kinds(struct arena *arena, struct entry *entries, size_t count, uint32_t fields)
{
	struct entry *kinds = arena_new(arena, struct entry, count + 1);
	bool *merged = arena_new(arena, bool, count + 1);
	size_t n_kinds = 0;

	if (!kinds || !merged)
		return -ENOMEM;
	for (size_t at = 0; at < count; at++)
		if (!at || entries[at].kind != entries[at - 1].kind)
			kinds[n_kinds++] = (struct entry){ entries[at].kind, at };
	kinds[n_kinds].index = count;

	for (size_t one = 0; one < n_kinds; one++)
		for (uint32_t rest = kinds[one].kind; rest && !merged[one]; rest &= rest - 1) {
			const struct entry wanted = { kind_among(kinds[one].kind ^ (rest & -rest),
								 fields) };
			const struct entry *other =
				bsearch(&wanted, kinds, n_kinds, sizeof(*kinds), compare_kinds);

			if (!other || merged[other - kinds])
				continue;
			merged[one] = merged[other - kinds] = true;
			for (size_t at = kinds[one].index; at < kinds[one + 1].index; at++)
				entries[at].kind = other->kind;
		}
	return 0;
}

static int sort_boxes(struct build *build, const struct boxes *boxes, struct entry *entries)
{
	uint32_t fields = 0;

	for (unsigned int dim = 0; dim < boxes->n_dims; dim++)
		fields |= (uint32_t)!dim_continues_field(boxes, dim) << dim;
	for (size_t index = 0; index < boxes->count; index++)
		entries[index] =
			(struct entry){ kind_of_box(boxes, index, fields, build->knobs), index };
	qsort(entries, boxes->count, sizeof(*entries), compare_entries);
	if (build->knobs[MERGE] > 0) {
		TRY(merge_kinds(build->scratch, entries, boxes->count, fields));
		qsort(entries, boxes->count, sizeof(*entries), compare_entries);
	}
	return 0;
}

static int efficuts_build(struct build *build, const struct boxes *boxes)
{
	const struct tree_style style = {
		.choose = choose_hypercut,
		.binth = (size_t)build->knobs[BINTH],
		.spfac = build->knobs[SPFAC],
		.effort = build->knobs[EFFORT],
		.compacts = true,
		.fuses = true,
	};
	struct entry *entries = arena_new(build->scratch, struct entry, boxes->count + 1);
	uint32_t *members = arena_new(build->scratch, uint32_t, boxes->count + 1);
	struct grower grower;

	if (!entries || !members)
		return -ENOMEM;
	if (boxes->count <= style.binth)
		return grow_one_tree(build, boxes, &style);
	TRY(sort_boxes(build, boxes, entries));
	TRY(grower_init(&grower, build, boxes, &style));
	for (size_t at = 0, count = 0; at < boxes->count; at++) {
		members[count++] = entries[at].index;
		if (at + 1 == boxes->count || entries[at + 1].kind != entries[at].kind) {
			TRY(grower_plant(&grower, members, count));
			count = 0;
		}
	}
	return grower_finish(&grower);
}

const struct engine engine_efficuts = {
	.name = "efficuts",
	.summary = "a HyperCuts tree for each pattern of large fields, with equi-dense cuts",
	.knobs = { BINTH_KNOB(16),
		   SPFAC_KNOB(8),
		   EFFORT_KNOB(256),
		   { "large", "the share of a field above which a rule is large in it", 0.5, 0, 1,
		     true },
		   { "large-address", "the same for addresses", 0.05, 0, 1, true },
		   { "merge", "1 merges trees in pairs", 1, 0, 1 } },
	.build = efficuts_build,
};
