#include "compiler/lower/eval.h"

#include <linux/if_ether.h>

struct rehearsal {
	const struct policy *policy;
	const struct clauses *clauses;
	const struct sample *sample;
	const struct clause **ends; /* by block, once it has run */
};

static uint32_t op_value(const struct sample *sample, const struct op *op)
{
	const uint32_t starts[] = {
		[FROM_NETWORK] = ETH_HLEN, [FROM_TRANSPORT] = sample->transport_offset
	};
	uint32_t end, bits = 0;

	if (op->code == OP_MASK)
		return (sample->key.word[op->selector] & op->mask) | op->fill;
	if (op->code == OP_PKTTYPE)
		return sample->pkttype & op->mask;
	if (op->origin > FROM_TRANSPORT)
		return op->fill;
	end = 8 * starts[op->origin] + op->end_bits;
	if (end > 8 * (ETH_HLEN + sample->key.word[KEY_LENGTH]))
		return op->fill;
	for (uint32_t bit = 0; bit < end; bit++)
		bits = bits << 1 | (sample->frame[bit / 8] >> (7 - bit % 8) & 1);
	return op->code == OP_EXISTS ? 1 : bits & op->mask;
}

static bool some_box_holds(const struct rehearsal *rehearsal, const struct box_list *list,
			   struct slice boxes);

static uint32_t word_value(const struct rehearsal *rehearsal, uint32_t word)
{
	const struct derived *derived;
	u128 value = 0;
	bool hits;

	if (word < KEY_DERIVED)
		return rehearsal->sample->key.word[word];
	derived = derived_at(&rehearsal->clauses->derivations, word);
	if (derived->kind == DERIVED_BY_OP)
		return op_value(rehearsal->sample, &derived->op);
	for (unsigned int i = 0; i < derived->lane.n_words; i++)
		value = value << 32 | word_value(rehearsal, derived->lane.word + i);
	hits = derived->boxes ? some_box_holds(rehearsal, derived->boxes,
					       (struct slice){ 0, derived->boxes->ends.count }) :
				values_hold(derived->values, value);
	return hits ? LOOKUP_HIT : LOOKUP_MISS;
}

static bool box_holds(const struct rehearsal *rehearsal, struct bounds bounds)
{
	vec_for_each(bound, &bounds) {
		uint32_t value = word_value(rehearsal, bound->word);

		if (value < bound->span.lo || value > bound->span.hi)
			return false;
	}
	return true;
}

static bool some_box_holds(const struct rehearsal *rehearsal, const struct box_list *list,
			   struct slice boxes)
{
	for (size_t box = boxes.first; box < slice_end(boxes); box++)
		if (box_holds(rehearsal, box_bounds(list, box)))
			return true;
	return false;
}

static bool statement_holds(const struct policy *policy, const struct term *term)
{
	uint32_t limit = term->kind == TERM_LIMIT ? term->limit : NO_INDEX;

	if (term->kind == TERM_SET_UPDATE)
		limit = policy->updates.at[term->update].limit;
	return limit == NO_INDEX || !policy->limits.at[limit].over;
}

static const struct clause *run_block(const struct rehearsal *rehearsal, uint32_t index);

/* These return the clause that ends the block, or NULL for END_ON. */
static const struct clause *run_clause(const struct rehearsal *rehearsal,
				       const struct clause *clause)
{
	for (uint32_t i = clause->steps.first; i < slice_end(clause->steps); i++) {
		const struct step *step = &rehearsal->clauses->steps.at[i];
		const struct clause *end;

		if (step->kind == STEP_STATEMENT && !statement_holds(rehearsal->policy, step->term))
			return NULL;
		if (step->kind != STEP_CALL && step->kind != STEP_ENTER)
			continue;
		if (!rehearsal->ends[step->index])
			rehearsal->ends[step->index] = run_block(rehearsal, step->index);
		end = rehearsal->ends[step->index];
		if (end && end->ending != (step->kind == STEP_CALL ? END_RETURN : END_HOLD))
			return end;
	}
	if (clause->ending == END_TAIL)
		return run_block(rehearsal, clause->tail);
	return clause->ending == END_ON ? NULL : clause;
}

static const struct clause *run_block(const struct rehearsal *rehearsal, uint32_t index)
{
	const struct clauses *clauses = rehearsal->clauses;
	const struct block *block = &clauses->blocks.at[index];

	for (uint32_t i = block->clauses.first; i < slice_end(block->clauses); i++) {
		const struct clause *clause = &clauses->list.at[i], *end;

		if (clause->only_counts ||
		    !some_box_holds(rehearsal, &clauses->boxes, clause->boxes))
			continue;
		end = run_clause(rehearsal, clause);
		if (end || !clause->goes_on)
			return end;
	}
	return run_clause(rehearsal, &block->otherwise);
}

const struct place *rehearsal_dropper(const struct lowering *lowering, const struct sample *sample)
{
	const struct clauses *clauses = &lowering->clauses[sample->family];
	AUTO_ARENA struct arena scratch = { 0 };
	const struct rehearsal rehearsal = { lowering->lists.policy, clauses, sample,
					     arena_new(&scratch, const struct clause *,
						       clauses->blocks.count) };
	const struct clause *end = rehearsal.ends ? run_block(&rehearsal, 0) : NULL;

	if (end && end->ending == END_VERDICT &&
	    (end->action & ACTION_VERDICT_MASK) == VERDICT_DROP)
		return end->place;
	return NULL;
}
