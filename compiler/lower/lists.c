#include "compiler/lower/lists.h"

#include "compiler/base/digest.h"

struct gathering {
	struct lists *lists;
	struct arena *arena;
	struct digest_map by_source, by_content, by_verdict;
};

static struct values written_values(const struct policy *policy, const struct term *term)
{
	if (term->kind == TERM_IN_SET) {
		const struct set *set = &policy->sets.at[term->set];

		return (struct values){ set->elements.at, set->elements.count };
	}
	if (!term->ranges.count)
		return (struct values){ 0 };
	return (struct values){ policy->ranges.at + term->ranges.first, term->ranges.count };
}

static int number_content(struct gathering *gathering, struct values written, unsigned int n_keys,
			  uint32_t *number)
{
	struct lists *lists = gathering->lists;
	struct list list = { written };
	uint32_t *known;

	if (n_keys == 1)
		TRY(values_unite(gathering->arena, written.at, written.count, &list.values));
	list.digest =
		digest_add(n_keys - 1, list.values.at, list.values.count * sizeof(struct range));
	known = digest_map_at(gathering->arena, &gathering->by_content, list.digest);
	if (!known)
		return -ENOMEM;
	if (!*known) {
		list.pieces = values_count_pieces(list.values);
		TRY(vec_push(gathering->arena, &lists->distinct, list));
		*known = lists->distinct.count;
	}
	*number = *known;
	return 0;
}

/* Also true of a bulk set, which is looked up in the same way. */
static bool is_live_lookup(const struct policy *policy, const struct term *term)
{
	return term->kind == TERM_IN_SET &&
	       (set_is_live(term_set(policy, term)) || term_set(policy, term)->bulk);
}

static int gather_match(struct gathering *gathering, const struct term *term)
{
	struct lists *lists = gathering->lists;
	struct values written = written_values(lists->policy, term);
	unsigned int n_keys = term_count_operands(lists->policy, term);
	uint32_t *number;

	if ((term->kind == TERM_MATCH && written.count <= SHORT_LIST_MAX) ||
	    is_live_lookup(lists->policy, term))
		return 0;
	number = digest_map_at(gathering->arena, &gathering->by_source,
			       digest_add(n_keys, &written, sizeof(written)));
	if (!number)
		return -ENOMEM;
	if (!*number)
		TRY(number_content(gathering, written, n_keys, number));
	lists->distinct.at[*number - 1].uses++;
	lists->of_term[term - lists->policy->terms.at] = *number;
	return 0;
}

static int file_element(struct gathering *gathering, const struct set *set, size_t element)
{
	const struct term *verdict = &set->data.at[element].verdict;
	const bool has_target = term_is_jump(verdict) || verdict->kind == TERM_VERDICT;
	const uintptr_t which[] = { (uintptr_t)set, verdict->kind,
				    has_target ? verdict->chain : 0 };
	struct lists *lists = gathering->lists;
	uint32_t *number = digest_map_at(gathering->arena, &gathering->by_verdict,
					 digest_add(0, which, sizeof(which)));

	if (!number)
		return -ENOMEM;
	if (!*number) {
		TRY(vec_push(gathering->arena, &lists->branches, (struct branch_list){ *verdict }));
		*number = lists->branches.count;
	}
	for (uint32_t key = 0; key < set->n_keys; key++)
		TRY(vec_push(gathering->arena, &lists->branches.at[*number - 1].elements,
			     set->elements.at[element * set->n_keys + key]));
	return 0;
}

static int gather_map(struct gathering *gathering, const struct term *term)
{
	struct lists *lists = gathering->lists;
	const struct set *set = term_set(lists->policy, term);
	struct slice *branches = &lists->branches_of_set[term->set];

	if (!branches->count) {
		branches->first = lists->branches.count;
		for (size_t element = 0; element < set->data.count; element++)
			TRY(file_element(gathering, set, element));
		branches->count = lists->branches.count - branches->first;
	}
	for (uint32_t i = 0; i < branches->count; i++) {
		struct branch_list *branch = &lists->branches.at[branches->first + i];
		struct values written = { branch->elements.at, branch->elements.count };

		if (!branch->list)
			TRY(number_content(gathering, written, set->n_keys, &branch->list));
		lists->distinct.at[branch->list - 1].uses++;
	}
	return 0;
}

int lists_gather(struct lists *lists, struct arena *arena, const struct reach *reach)
{
	const struct policy *policy = reach->policy;
	struct gathering gathering = { lists, arena };

	lists->policy = policy;
	lists->of_term = arena_new(arena, uint32_t, policy->terms.count);
	lists->branches_of_set = arena_new(arena, struct slice, policy->sets.count);
	if (!lists->of_term || !lists->branches_of_set)
		return -ENOMEM;
	vec_for_each(rule, &reach->rules) {
		for_each_term(term, policy, *rule) {
			if (term_is_match(term))
				TRY(gather_match(&gathering, term));
			else if (term->kind == TERM_VMAP)
				TRY(gather_map(&gathering, term));
		}
	}
	return 0;
}

uint32_t term_count_matches(const struct lists *lists, const struct term *term)
{
	return term->kind == TERM_VMAP ? lists->branches_of_set[term->set].count :
					 term_is_match(term);
}

struct match term_match(const struct lists *lists, const struct term *term, uint32_t index)
{
	const struct policy *policy = lists->policy;
	struct match match = { term, term_operand(policy, term, 0),
			       term_count_operands(policy, term), is_live_lookup(policy, term) };
	uint32_t number = lists->of_term[term - policy->terms.at];

	if (term->kind == TERM_VMAP) {
		const struct branch_list *branch =
			&lists->branches.at[lists->branches_of_set[term->set].first + index];

		number = branch->list;
		match.verdict = &branch->verdict;
	}
	if (number)
		match.values = lists->distinct.at[number - 1].values;
	else if (!match.is_live)
		match.values = written_values(policy, term);
	if (number && (match.n_keys > 1 || match.values.count > SHORT_LIST_MAX))
		match.list = &lists->distinct.at[number - 1];
	return match;
}
