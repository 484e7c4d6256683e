/* Chooses where a map of addresses should zoom in. Starting from the whole space, it repeatedly
 * enters the sixteenth that holds the most range ends, until a grid is fine enough to show them. */
#include "loader/analysis/analysis.h"

#define STEP_BITS 4

/* One end of a range that the rules name. */
struct landmark {
	u128 address;
	unsigned int grain_bits; /* the range is made of aligned blocks of this size */
};

/* Starts zeroed. */
struct landmarks {
	struct arena arena;
	enum field_id field;
	unsigned int coarse_bits; /* cell size in the full map, which shows ranges this coarse */
	bool *is_set_seen;
	VEC(struct landmark) list;
};

static void landmarks_free(struct landmarks *marks)
{
	arena_free(&marks->arena);
}

static int add_range(struct landmarks *marks, struct range range)
{
	const u128 edges = range.lo | (range.hi + 1);
	unsigned int grain_bits = 0;

	while (grain_bits < marks->coarse_bits && !(edges >> grain_bits & 1))
		grain_bits++;
	if (grain_bits == marks->coarse_bits)
		return 0;
	TRY(vec_push(&marks->arena, &marks->list, (struct landmark){ range.lo, grain_bits }));
	return vec_push(&marks->arena, &marks->list, (struct landmark){ range.hi, grain_bits });
}

static int add_set(struct landmarks *marks, const struct policy *policy, const struct term *term)
{
	const struct set *set = term_set(policy, term);

	for (uint32_t key = 0; key < set->n_keys && !marks->is_set_seen[term->set]; key++) {
		if (term_operand(policy, term, key)->field != marks->field)
			continue;
		marks->is_set_seen[term->set] = true;
		for (size_t i = key; i < set->elements.count; i += set->n_keys)
			TRY(add_range(marks, set->elements.at[i]));
	}
	return 0;
}

static int add_term(struct landmarks *marks, const struct policy *policy, const struct term *term)
{
	if (term->kind == TERM_IN_SET || term->kind == TERM_VMAP)
		return add_set(marks, policy, term);
	if (term->kind != TERM_MATCH || term_operand(policy, term, 0)->field != marks->field)
		return 0;
	for (uint32_t i = 0; i < term->ranges.count; i++)
		TRY(add_range(marks, policy->ranges.at[term->ranges.first + i]));
	return 0;
}

static int add_policy(struct landmarks *marks, const struct policy *policy)
{
	marks->is_set_seen = arena_new(&marks->arena, bool, policy->sets.count + 1);
	if (!marks->is_set_seen)
		return -ENOMEM;
	vec_for_each(chain, &policy->chains) {
		if (chain->unchosen)
			continue;
		vec_for_each(rule, &chain->rules)
			for_each_term(term, policy, rule)
				TRY(add_term(marks, policy, term));
	}
	return 0;
}

static unsigned int part_of(const struct landmark *mark, unsigned int part_bits)
{
	return mark->address >> part_bits & low_bits(STEP_BITS);
}

/* Zooms in, keeping only the landmarks of the fullest part. Returns false if the whole region is
 * the better view. */
static bool step_in(struct landmarks *marks, unsigned int region_bits, unsigned int cell_bits)
{
	const unsigned int part_bits = region_bits - STEP_BITS;
	size_t in_part[1 << STEP_BITS] = { 0 }, n_too_fine = 0, n_within_part = 0, n_kept = 0;
	unsigned int fullest = 0;

	vec_for_each(mark, &marks->list) {
		in_part[part_of(mark, part_bits)]++;
		n_too_fine += mark->grain_bits < region_bits - cell_bits;
		n_within_part += mark->grain_bits < part_bits;
	}
	for (unsigned int part = 1; part < ARRAY_SIZE(in_part); part++)
		if (in_part[part] > in_part[fullest])
			fullest = part;
	if (2 * n_too_fine <= marks->list.count &&
	    MIN(in_part[fullest], n_within_part) < marks->list.count)
		return false;
	vec_for_each(mark, &marks->list)
		if (part_of(mark, part_bits) == fullest)
			marks->list.at[n_kept++] = *mark;
	marks->list.count = n_kept;
	return true;
}

int xdpcls_map_focus(struct xdpcls_grid *grid, const struct xdpcls_rules *rules,
		     struct xdpcls_diag *diag)
{
	CLEANUP(landmarks_free) struct landmarks marks = { 0 };
	struct xdpcls_grid ours = { 0 };
	unsigned int width, region_bits;
	u128 address = 0;

	TRY(sized_read(&ours, offsetof(struct xdpcls_grid, reserved), grid, &diag->inner));
	if (ours.cell_bits > XDPCLS_CELL_BITS_MAX)
		return diag_fail(&diag->inner, -EINVAL, "a grid has up to %d .cell_bits",
				 XDPCLS_CELL_BITS_MAX);
	if (ours.ipv6)
		marks.field = ours.by_destination ? FIELD_IP6_DADDR : FIELD_IP6_SADDR;
	else
		marks.field = ours.by_destination ? FIELD_IP_DADDR : FIELD_IP_SADDR;
	region_bits = width = fields[marks.field].width_bits;
	marks.coarse_bits = width - ours.cell_bits;
	if (add_policy(&marks, &rules->policy))
		return diag_no_memory(&diag->inner);
	while (marks.list.count && region_bits >= ours.cell_bits + STEP_BITS &&
	       step_in(&marks, region_bits, ours.cell_bits)) {
		region_bits -= STEP_BITS;
		address = marks.list.at[0].address & ~low_bits(region_bits);
	}
	ours.length = width - region_bits;
	for (unsigned int byte = 0; byte < width / 8; byte++)
		ours.address[byte] = address >> (width - 8 - 8 * byte);
	sized_write(grid, &ours, sizeof(ours));
	return 0;
}
