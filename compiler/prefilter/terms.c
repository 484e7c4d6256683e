/* Makes the matches that only the filter has: those of guards, and of verdict map branches. */
#include <linux/netfilter.h>

#include "compiler/prefilter/pass.h"

#define TCP_SYN 0x02
#define TCP_ACK 0x10
#define TCP_FIN_SYN_RST_ACK 0x17

static int add_ranges(struct pass *pass, struct values values, struct slice *ranges)
{
	struct policy *policy = pass->policy;
	const size_t first = policy->ranges.count;

	for (size_t i = 0; i < values.count; i++)
		TRY(vec_push(&policy->arena, &policy->ranges, values.at[i]));
	*ranges = builder_close_ranges(&pass->builder, first);
	return 0;
}

/* Equal tests must be one term, or the diagrams of two walks would not share them. */
struct term test_make(struct pass *pass, struct operand operand, struct values values)
{
	const int index = builder_intern_operand(&pass->builder, operand);
	uint32_t *known =
		digest_map_at(&pass->scratch, &pass->known_tests,
			      digest_add(index, values.at, values.count * sizeof(*values.at)));
	struct term test = { .kind = TERM_MATCH, .operand = MAX(index, 0) };

	if (known && *known)
		return pass->tests.at[*known - 1];
	if (index < 0 || !known || add_ranges(pass, values, &test.ranges) ||
	    vec_push(&pass->scratch, &pass->tests, test))
		pass->diagram.no_memory = true;
	else
		*known = pass->tests.count;
	return test;
}

struct term test_of_either(struct pass *pass, enum field_id field, u128 one, u128 other)
{
	const struct range values[] = { { one, one }, { other, other } };

	return test_make(pass, operand_of(field), (struct values){ values, 2 });
}

struct term test_of_value(struct pass *pass, enum field_id field, u128 value)
{
	return test_of_either(pass, field, value, value);
}

struct term test_of_segment(struct pass *pass, unsigned int segments)
{
	static const struct range flags[] = { { TCP_SYN, TCP_SYN }, { TCP_ACK, TCP_ACK } };

	return test_make(
		pass, (struct operand){ TCP_FIN_SYN_RST_ACK, FIELD_TCP_FLAGS },
		(struct values){ flags + !(segments & SEGMENT_SYN), __builtin_popcount(segments) });
}

struct term test_negated(struct term test)
{
	test.negated = !test.negated;
	return test;
}

condition_id condition_make(struct pass *pass, struct condition at, const struct term *tests,
			    uint32_t n_tests)
{
	for (uint32_t i = 0; i < n_tests; i++)
		if (pass->diagram.no_memory ||
		    !(fields[term_operand(pass->policy, &tests[i], 0)->field].families &
		      pass->group->families))
			return CONDITION_FALSE;
	at.tests = tests;
	at.n_tests = n_tests;
	return diagram_condition(&pass->diagram, at);
}

condition_id condition_of_families(struct pass *pass, struct condition at, unsigned int families)
{
	const unsigned int own = pass->group->families;
	const int protocol = families & FAMILY_BIT(FAMILY_IPV4) ? NFPROTO_IPV4 : NFPROTO_IPV6;

	if (!(own & families) || !(own & ~families))
		return own & families ? CONDITION_TRUE : CONDITION_FALSE;
	return CONDITION(pass, at, test_of_value(pass, FIELD_META_NFPROTO, protocol));
}

static u128 digest_verdict(const struct term *verdict)
{
	const uint32_t parts[] = { verdict->kind,
				   verdict->kind == TERM_VERDICT ? verdict->verdict : 0,
				   term_is_jump(verdict) ? verdict->chain : 0 };

	return digest_add(0, parts, sizeof(parts));
}

static int map_split(struct arena *arena, const struct set *map, struct branches *branches)
{
	struct digest_map seen = { 0 };

	for (size_t i = 0; i < set_count(map); i++) {
		const struct term *verdict = &map->data.at[i].verdict;
		uint32_t *known = digest_map_at(arena, &seen, digest_verdict(verdict));

		if (!known)
			return -ENOMEM;
		if (!*known) {
			TRY(vec_push(arena, branches, (struct branch){ .verdict = *verdict }));
			*known = branches->count;
		}
		for (uint32_t key = 0; key < map->n_keys; key++)
			TRY(vec_push(arena, &branches->at[*known - 1].elements,
				     map->elements.at[i * map->n_keys + key]));
	}
	return 0;
}

static int make_branch_test(struct pass *pass, const struct set *map, struct branch *branch)
{
	struct policy *policy = pass->policy;
	struct set set = { .place = map->place,
			   .table = map->table,
			   .n_keys = map->n_keys,
			   .interval = map->interval };

	if (set.n_keys == 1) {
		branch->test.kind = TERM_MATCH;
		return add_ranges(pass,
				  (struct values){ branch->elements.at, branch->elements.count },
				  &branch->test.ranges);
	}
	memcpy(set.key_types, map->key_types, sizeof(set.key_types));
	vec_for_each(range, &branch->elements)
		TRY(vec_push(&policy->arena, &set.elements, *range));
	branch->test = (struct term){ .kind = TERM_IN_SET, .set = policy->sets.count };
	return vec_push(&policy->arena, &policy->sets, set);
}

const struct branches *map_branches(struct pass *pass, const struct term *lookup)
{
	const struct set map = *term_set(pass->policy, lookup); /* the pool may move */
	struct branches *branches = pass->of_maps[lookup->set];
	int status;

	if (branches)
		return branches;
	branches = arena_new(&pass->scratch, struct branches, 1);
	status = branches ? map_split(&pass->scratch, &map, branches) : -ENOMEM;
	for (size_t i = 0; !status && i < branches->count; i++)
		status = make_branch_test(pass, &map, &branches->at[i]);
	pass->diagram.no_memory |= !!status;
	return pass->of_maps[lookup->set] = status ? NULL : branches;
}

struct term branch_test(const struct branch *branch, const struct term *lookup)
{
	struct term test = branch->test;

	test.operand = lookup->operand;
	if (test.kind == TERM_IN_SET)
		test.key = lookup->key;
	return test;
}
