#include "compiler/lower/matches.h"

#include "compiler/model/conntrack_words.h"

/* A concatenation that several rules use is copied into them only up to this many boxes in all. */
#define COPIED_TUPLES_MAX 65536

/* The most dimensions for one field: its lane, its presence, the outer and the inner protocol, and
 * a lookup's answer. */
#define DIMS_PER_FIELD (LANE_WORDS_MAX + 4)

bool condition_has_room(const struct condition *condition, unsigned int n_keys)
{
	return condition_spare_dims(condition) >= (n_keys > 1 ? n_keys + 3 : DIMS_PER_FIELD);
}

static int require_word(struct condition *condition, uint32_t word, uint32_t value)
{
	return condition_add_range(condition, (struct lane){ word, 1 }, value, value);
}

/* Finds the operand's @lane. A packet that lacks the operand either fails the condition, or has a
 * value above operand_top() there. */
static int locate(struct condition *condition, const struct operand *operand, struct lane *lane)
{
	uint32_t exists = 0;

	TRY(derived_lane(condition->derivations, operand, lane, &exists));
	return exists ? require_word(condition, exists, 1) : 0;
}

/* A field of an inner transport header needs its protocol in the inner IP header. */
static int require_inner_l4proto(struct condition *condition, enum field_id field)
{
	const int l4proto = fields[field_plain(field)].l4proto;
	const struct operand named = { UINT8_MAX,
				       field_in_tunnel(field_tunnel(field), FIELD_META_L4PROTO) };
	struct lane lane;

	if (field < FIELDS || l4proto == ANY_L4PROTO)
		return 0;
	TRY(locate(condition, &named, &lane));
	return require_word(condition, lane.word, l4proto);
}

static int require_header(struct condition *condition, const struct operand *operand)
{
	const struct field *field = &fields[operand->field];

	if (field_is_in_every_packet(field))
		return 0;
	condition->never |= !(field->families & FAMILY_BIT(condition->derivations->family));
	if (condition->never)
		return 0;
	if (field->l4proto != ANY_L4PROTO)
		TRY(require_word(condition, KEY_L4PROTO, field->l4proto));
	return require_inner_l4proto(condition, operand->field);
}

int condition_add_operands(struct condition *condition, const struct policy *policy,
			   const struct term *term)
{
	for (unsigned int i = 0; i < term_count_operands(policy, term); i++) {
		const struct operand *operand = term_operand(policy, term, i);
		struct lane lane;

		TRY(require_header(condition, operand));
		if (condition->never)
			return 0;
		TRY(locate(condition, operand, &lane));
		if (operand_top(operand) < word_max(condition->derivations, lane.word))
			TRY(condition_add_range(condition, lane, 0, operand_top(operand)));
	}
	return 0;
}

/* Lists the values of a one-byte field that pass @match, mapped through @classes if given. */
static int passing_bytes(struct condition *condition, const struct match *match,
			 const uint8_t *classes, struct values *out)
{
	struct range *runs = arena_new(condition->scratch, struct range, 128);
	bool passes[256] = { 0 };
	size_t count = 0;

	if (!runs)
		return -ENOMEM;
	for (unsigned int value = 0; value <= operand_top(match->operand); value++)
		passes[classes ? classes[value] : value] = match_holds(match, value);
	for (int value = 0; value < 256; value++) {
		if (passes[value] && value && passes[value - 1])
			runs[count - 1].hi = value;
		else if (passes[value])
			runs[count++] = (struct range){ value, value };
	}
	*out = (struct values){ runs, count };
	return 0;
}

/* For ICMP, KEY_SPORT holds type << 8 | code. Converts @codes to such values, for each type that
 * the condition allows so far. */
static int pair_with_types(const struct condition *condition, struct values *codes)
{
	static const struct range any_type = { 0, UINT8_MAX };
	struct values types = { &any_type, 1 };
	VEC(struct range) pairs = { 0 };

	for (unsigned int i = 0; i < condition->count; i++)
		if (condition->factors[i].lane.word == KEY_L4_DETAIL &&
		    !condition->factors[i].negated)
			types = condition->factors[i].values;
	vec_for_each(range, &types)
		for (u128 type = range->lo; type <= range->hi; type++)
			vec_for_each(code, codes)
				TRY(vec_push(condition->scratch, &pairs,
					     (struct range){ type << 8 | code->lo,
							     type << 8 | code->hi }));
	return values_unite(condition->scratch, pairs.at, pairs.count, codes);
}

/* Under a mask that clears only the @low bits, each value stands for a range. Lists those. */
static int widen_to_prefixes(struct arena *scratch, u128 low, struct values *values)
{
	VEC(struct range) wide = { 0 };

	vec_for_each(range, values) {
		if ((range->lo & low) && (range->lo | low) >= range->hi)
			continue;
		TRY(vec_push(scratch, &wide,
			     (struct range){ range->lo & low ? (range->lo | low) + 1 : range->lo,
					     range->hi | low }));
	}
	return values_unite(scratch, wide.at, wide.count, values);
}

static int add_interfaces(struct condition *condition, const struct match *match,
			  const struct interfaces *interfaces)
{
	struct factor factor = { { KEY_IIF, 1 },
				 match->term->negated,
				 word_max(condition->derivations, KEY_IIF) };
	VEC(struct range) classes = { 0 };

	vec_for_each(names, &match->values) {
		struct range range = *names;

		if (interfaces_classify(interfaces, &range))
			TRY(vec_push(condition->scratch, &classes, range));
	}
	TRY(values_unite(condition->scratch, classes.at, classes.count, &factor.values));
	return condition_add_factor(condition, factor);
}

/* Converts a mask to ranges where that is cheap, so that no derived word is needed. */
static int add_field(struct condition *condition, const struct match *match)
{
	struct operand operand = *match->operand;
	const u128 top = operand_top(&operand), cleared = top & ~operand.mask;
	struct factor factor = { .negated = match->term->negated, top, match->values, match->list };

	if (cleared && top <= UINT8_MAX) {
		factor = (struct factor){ .top = top };
		operand.mask = top;
		TRY(passing_bytes(condition, match, NULL, &factor.values));
	} else if (cleared && !(cleared & (cleared + 1)) && !match->list) {
		operand.mask = top;
		TRY(widen_to_prefixes(condition->scratch, cleared, &factor.values));
	}
	TRY(locate(condition, &operand, &factor.lane));
	return condition_add_factor(condition, factor);
}

/* The words that a rule can meet, in order. A lookup gives all but the first. */
#define STATE_WORDS (1 + ARRAY_SIZE(conntrack_words))

static uint32_t state_word(size_t index)
{
	return index ? conntrack_words[index - 1] : CONNTRACK_INVALID;
}

static bool holds_for_word(const struct match *match, size_t index)
{
	return match_holds(match, conntrack_field(state_word(index), match->operand->field));
}

bool match_needs_conntrack(const struct match *match, const struct policy *policy,
			   const struct classes *classes, enum family family)
{
	if (family == FAMILY_OTHER || !term_reads_conntrack(policy, match->term))
		return false;
	if (match->n_keys > 1 || match->is_live)
		return true;
	for (size_t i = !classes->may_be_invalid; i < STATE_WORDS; i++)
		if (holds_for_word(match, i) != holds_for_word(match, 1))
			return true;
	return false;
}

/* Both fields of "ct" become ranges of the one word. No lookup gives the values in between. */
static int add_conntrack(struct condition *condition, const struct match *match,
			 const struct classes *classes)
{
	const size_t first = !classes->may_be_invalid;
	struct range *runs = arena_new(condition->scratch, struct range, STATE_WORDS);
	struct factor factor = { .lane.n_words = 1, .values.at = runs };
	size_t n_holding = 0;

	if (!runs)
		return -ENOMEM;
	for (size_t i = first; i < STATE_WORDS; i++) {
		if (!holds_for_word(match, i))
			continue;
		n_holding++;
		if (i == first || !holds_for_word(match, i - 1))
			runs[factor.values.count++].lo = state_word(i);
		runs[factor.values.count - 1].hi = state_word(i);
	}
	condition->never = !n_holding;
	if (!n_holding || n_holding == STATE_WORDS - first)
		return 0;
	TRY(derived_conntrack(condition->derivations, &factor.lane.word));
	return condition_add_factor(condition, factor);
}

static int add_single(struct condition *condition, const struct match *match,
		      const struct classes *classes)
{
	const enum value_type type = fields[match->operand->field].type;
	struct factor factor = { { KEY_L4_DETAIL, 1 } };
	uint32_t constant;

	TRY(require_header(condition, match->operand));
	if (condition->never)
		return 0;
	if (operand_is_constant(match->operand, condition->derivations->family, &constant)) {
		condition->never = !match_holds(match, constant);
		return 0;
	}
	if (field_is_conntrack(match->operand->field))
		return add_conntrack(condition, match, classes);
	if (operand_is_interface(match->operand))
		return add_interfaces(condition, match, &classes->interfaces);
	if (field_tunnel(match->operand->field))
		return add_field(condition, match);
	if (type == TYPE_TCP_FLAG) {
		TRY(passing_bytes(condition, match, classes->tcp, &factor.values));
	} else if (type == TYPE_ICMP_CODE || type == TYPE_ICMPV6_CODE) {
		factor.lane.word = KEY_SPORT;
		TRY(passing_bytes(condition, match, NULL, &factor.values));
		TRY(pair_with_types(condition, &factor.values));
	} else {
		return add_field(condition, match);
	}
	return condition_add_factor(condition, factor);
}

struct concatenation {
	struct derivations *derivations;
	const struct interfaces *interfaces;
	unsigned int n_keys, n_words;
	struct lane lanes[SET_KEYS_MAX];
	struct box_list *boxes;
	struct bound bounds[CONCATENATION_WORDS_MAX];
};

/* Recursively adds the boxes for @element's parts from @key on, after @n_bounds fixed bounds. */
static int add_element(struct concatenation *concatenation, const struct range *element,
		       unsigned int key, size_t n_bounds)
{
	struct bound *bounds = concatenation->bounds;
	struct range range;

	if (key == concatenation->n_keys)
		return box_list_add(concatenation->boxes, concatenation->derivations->arena,
				    (struct bounds){ bounds, n_bounds });
	range = element[key];
	if (concatenation->lanes[key].word == KEY_IIF &&
	    !interfaces_classify(concatenation->interfaces, &range))
		return 0;
	for (struct piece_walk walk = { { &range, 1 } }; piece_next(&walk);) {
		size_t count = piece_bounds(concatenation->derivations, walk.piece,
					    concatenation->lanes[key], bounds + n_bounds);

		TRY(add_element(concatenation, element, key + 1, n_bounds + count));
	}
	return 0;
}

static int derive_lookup(struct concatenation *concatenation, const struct match *match,
			 uint32_t *word)
{
	struct derivations *derivations = concatenation->derivations;
	const u128 set = match->is_live ? match->term->set : match->list->digest;
	int is_new = derived_find(
		derivations, digest_add(set, concatenation->lanes, sizeof(concatenation->lanes)),
		word);

	if (is_new <= 0)
		return is_new;
	if (match->is_live)
		return derived_add_lookup(
			derivations, (struct derived){ DERIVED_IN_LIVE_SET, .term = match->term });
	concatenation->boxes = arena_new(derivations->arena, struct box_list, 1);
	if (!concatenation->boxes)
		return -ENOMEM;
	for (size_t i = 0; i < match->values.count; i += match->n_keys)
		TRY(add_element(concatenation, match->values.at + i, 0, 0));
	return derived_add_lookup(
		derivations, (struct derived){ DERIVED_IN_BOXES, .boxes = concatenation->boxes });
}

/* Adds a match on a concatenation or on a live set. */
static int add_lookup(struct condition *condition, const struct match *match,
		      const struct policy *policy, const struct interfaces *interfaces)
{
	struct concatenation concatenation = { condition->derivations, interfaces, match->n_keys };
	const struct box_list *boxes;
	uint32_t word;

	TRY(condition_add_operands(condition, policy, match->term));
	if (condition->never)
		return 0;
	for (unsigned int key = 0; key < match->n_keys; key++) {
		TRY(locate(condition, term_operand(policy, match->term, key),
			   &concatenation.lanes[key]));
		concatenation.n_words += concatenation.lanes[key].n_words;
	}
	TRY(derive_lookup(&concatenation, match, &word));
	boxes = derived_at(condition->derivations, word)->boxes;
	if (!boxes || match->term->negated || condition->tuples ||
	    concatenation.n_words > condition_spare_dims(condition) ||
	    (match->list->uses > 1 && match->list->uses * boxes->ends.count > COPIED_TUPLES_MAX))
		return require_word(condition, word,
				    match->term->negated ? LOOKUP_MISS : LOOKUP_HIT);
	condition->tuples = boxes;
	condition->tuple_words = concatenation.n_words;
	condition->never |= !boxes->ends.count;
	return 0;
}

int condition_add_match(struct condition *condition, const struct match *match,
			const struct policy *policy, const struct classes *classes)
{
	if (match->n_keys > 1 || match->is_live)
		return add_lookup(condition, match, policy, &classes->interfaces);
	return add_single(condition, match, classes);
}
