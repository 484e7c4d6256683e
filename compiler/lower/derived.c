#include "compiler/lower/derived.h"

#include "compiler/model/conntrack_words.h"

int derived_find(struct derivations *derivations, u128 digest, uint32_t *word)
{
	uint32_t *known = digest_map_at(derivations->arena, &derivations->words, digest);
	bool is_new;

	if (!known)
		return -ENOMEM;
	is_new = !*known;
	if (is_new)
		*known = KEY_DERIVED + derivations->list.count;
	*word = *known;
	return is_new;
}

int derived_add_lookup(struct derivations *derivations, struct derived lookup)
{
	lookup.max = LOOKUP_MISS;
	lookup.can_change = lookup.kind == DERIVED_IN_LIVE_SET;
	for (unsigned int i = 0; i < lookup.lane.n_words; i++)
		lookup.can_change |= word_can_change(derivations, lookup.lane.word + i);
	if (lookup.boxes)
		vec_for_each(bound, &lookup.boxes->bounds)
			lookup.can_change |= word_can_change(derivations, bound->word);
	return vec_push(derivations->arena, &derivations->list, lookup);
}

/* A DSCP rewrite changes only the IP header, but a link-layer load can also read that. */
static bool reads_what_can_change(const struct op *op)
{
	if (op->code == OP_MASK)
		return op->selector == KEY_DSCP;
	if (op->code == OP_CONNTRACK)
		return true;
	return op->code == OP_LOAD && (op->origin == FROM_NETWORK || op->origin == FROM_LINK);
}

static int derive_by_ops(struct derivations *derivations, const struct op *ops, const uint32_t *max,
			 unsigned int count, uint32_t *first)
{
	u128 digest = digest_add(DERIVED_BY_OP, ops, count * sizeof(*ops));
	int is_new =
		derived_find(derivations, digest_add(digest, max, count * sizeof(*max)), first);

	TRY(is_new);
	for (unsigned int i = 0; is_new && i < count; i++)
		TRY(vec_push(derivations->arena, &derivations->list,
			     (struct derived){ DERIVED_BY_OP, max[i],
					       reads_what_can_change(&ops[i]), ops[i] }));
	return 0;
}

int derived_lease(struct derivations *derivations, uint32_t copy, uint32_t *word)
{
	const struct op op = op_leasing(copy);

	return derive_by_ops(derivations, &op, &(uint32_t){ 1 }, 1, word);
}

int derived_lane(struct derivations *derivations, const struct operand *operand, struct lane *lane,
		 uint32_t *exists)
{
	const uint32_t yes = 1;
	struct fetch fetch;

	*lane = operand_fixed_lane(operand, derivations->family);
	if (lane->n_words && !operand_is_masked(operand))
		return 0;
	fetch = operand_fetch(operand, derivations->family);
	lane->n_words = fetch.n_words;
	TRY(derive_by_ops(derivations, fetch.ops, fetch.max, fetch.n_words, &lane->word));
	return fetch.exists.code ? derive_by_ops(derivations, &fetch.exists, &yes, 1, exists) : 0;
}

int derived_conntrack(struct derivations *derivations, uint32_t *word)
{
	const struct op op = { OP_CONNTRACK, .mask = CONNTRACK_WORD_MASK };

	return derive_by_ops(derivations, &op, &op.mask, 1, word);
}

size_t piece_bounds(const struct derivations *derivations, struct range piece, struct lane lane,
		    struct bound *bounds)
{
	size_t count = 0;

	for (unsigned int i = 0; i < lane.n_words; i++) {
		struct span span = piece_span(piece, lane, i);

		if (span.lo || span.hi < word_max(derivations, lane.word + i))
			bounds[count++] = (struct bound){ lane.word + i, span };
	}
	return count;
}
