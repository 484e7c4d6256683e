/* Makes the matches that only the filter has: those of guards, and of verdict map branches. */
#include "compiler/prefilter/pass.h"

int test_make(struct pass *pass, struct operand operand, const struct range *values, size_t count,
	      struct term *test)
{
	struct policy *policy = pass->policy;
	const size_t first = policy->ranges.count;
	const int index = builder_intern_operand(&pass->builder, operand);

	TRY(index);
	for (size_t i = 0; i < count; i++)
		TRY(vec_push(&policy->arena, &policy->ranges, values[i]));
	*test = (struct term){ .kind = TERM_MATCH,
			       .operand = index,
			       .ranges = builder_close_ranges(&pass->builder, first) };
	return 0;
}

static u128 digest_verdict(const struct term *verdict)
{
	const uint32_t parts[] = { verdict->kind,
				   verdict->kind == TERM_VERDICT ? verdict->verdict : 0,
				   term_is_jump(verdict) ? verdict->chain : 0 };

	return digest_add(0, parts, sizeof(parts));
}

int map_split(struct arena *arena, const struct set *map, struct branches *branches)
{
	struct digest_map seen = { 0 };

	for (size_t i = 0; i < set_count(map); i++) {
		const struct term *verdict = &map->data.at[i].verdict;
		uint32_t *known = digest_map_at(arena, &seen, digest_verdict(verdict));

		if (!known)
			return -ENOMEM;
		if (!*known) {
			TRY(vec_push(arena, branches, (struct branch){ *verdict }));
			*known = branches->count;
		}
		for (uint32_t key = 0; key < map->n_keys; key++)
			TRY(vec_push(arena, &branches->at[*known - 1].elements,
				     map->elements.at[i * map->n_keys + key]));
	}
	return 0;
}

int test_of_branch(struct pass *pass, const struct branch *branch, struct term *lookup)
{
	struct policy *policy = pass->policy;
	const struct set *map = term_set(policy, lookup);
	const size_t first = policy->ranges.count;
	struct set set = { .place = map->place,
			   .table = pass->translated_chain->table,
			   .n_keys = map->n_keys,
			   .interval = map->interval };

	if (set.n_keys == 1) {
		vec_for_each(range, &branch->elements)
			TRY(vec_push(&policy->arena, &policy->ranges, *range));
		lookup->kind = TERM_MATCH;
		lookup->ranges = builder_close_ranges(&pass->builder, first);
		return 0;
	}
	memcpy(set.key_types, map->key_types, sizeof(set.key_types));
	vec_for_each(range, &branch->elements)
		TRY(vec_push(&policy->arena, &set.elements, *range));
	lookup->kind = TERM_IN_SET;
	lookup->set = policy->sets.count;
	return vec_push(&policy->arena, &policy->sets, set);
}
