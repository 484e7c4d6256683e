#include "compiler/lower/condition.h"

void condition_start(struct condition *condition, struct derivations *derivations,
		     struct arena *scratch)
{
	condition->derivations = derivations;
	condition->scratch = scratch;
	condition->never = false;
	condition->tuples = NULL;
	condition->tuple_words = 0;
	condition->count = 0;
}

void condition_copy(struct condition *to, const struct condition *from, struct arena *scratch)
{
	memcpy(to, from, offsetof(struct condition, factors) + from->count * sizeof(struct factor));
	to->scratch = scratch;
}

unsigned int condition_spare_dims(const struct condition *condition)
{
	unsigned int dims = condition->tuple_words;

	for (unsigned int i = 0; i < condition->count; i++)
		dims += condition->factors[i].lane.n_words + condition->factors[i].negated;
	return DIMS_MAX - dims;
}

/* Replaces a negated factor with the complement of its values. */
static int spell_out(struct arena *scratch, struct factor *factor)
{
	if (factor->negated)
		TRY(values_complement(scratch, &factor->values, factor->top));
	factor->negated = false;
	return 0;
}

int condition_add_factor(struct condition *condition, struct factor factor)
{
	struct factor *slot = condition->factors, *end = slot + condition->count;

	while (slot < end && (slot->lane.word != factor.lane.word || slot->list || factor.list))
		slot++;
	if (!factor.list)
		TRY(spell_out(condition->scratch, &factor));
	if (slot < end) {
		TRY(values_intersect(condition->scratch, &slot->values, factor.values));
	} else {
		*slot = factor;
		condition->count++;
	}
	condition->never |= !slot->values.count;
	return 0;
}

int condition_add_range(struct condition *condition, struct lane lane, u128 lo, u128 hi)
{
	struct range *range = arena_new(condition->scratch, struct range, 1);

	if (!range)
		return -ENOMEM;
	*range = (struct range){ lo, hi };
	return condition_add_factor(condition, (struct factor){ lane, .values = { range, 1 } });
}
