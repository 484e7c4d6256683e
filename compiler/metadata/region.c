#include "compiler/metadata/region.h"

#include "compiler/key/operands.h"
#include "compiler/scope/reach.h"

const uint8_t side_words[SIDES] = { KEY_SADDR, KEY_DADDR, KEY_L4PROTO, KEY_SPORT, KEY_DPORT };

static struct region region_whole(unsigned int families, unsigned int address_bits)
{
	const struct range address = { 0, low_bits(address_bits) }, port = { 0, ABSENT_PORT };

	return (struct region){ { address, address, { 0, ABSENT_BYTE }, port, port }, families };
}

struct region region_of_family(enum family family)
{
	struct region region = region_whole(FAMILY_BIT(family), family == FAMILY_IPV4 ? 32 : 128);

	region.side[SIDE_OF_PROTOCOL].hi = key_word_max(family, KEY_L4PROTO);
	return region;
}

static struct packed_region region_pack(const struct region *region)
{
	struct packed_region packed = { { region->side[0], region->side[1] },
					.families = region->families };

	for (int side = ADDRESS_SIDES; side < SIDES; side++)
		packed.rest[side - ADDRESS_SIDES] =
			(struct span){ region->side[side].lo, region->side[side].hi };
	return packed;
}

struct region region_unpack(const struct packed_region *packed)
{
	struct region region = { { packed->address[0], packed->address[1] }, packed->families };

	for (int side = ADDRESS_SIDES; side < SIDES; side++)
		region.side[side] = (struct range){ packed->rest[side - ADDRESS_SIDES].lo,
						    packed->rest[side - ADDRESS_SIDES].hi };
	return region;
}

/* A region of several families tests no address. */
struct bbox region_bbox(const struct region *region)
{
	const unsigned int shift = region->families == FAMILY_BIT(FAMILY_IPV4) ? 0 : 96;
	struct bbox bbox;

	for (int side = 0; side < ADDRESS_SIDES; side++)
		bbox.address[side] = (struct span){ region->side[side].lo >> shift,
						    region->side[side].hi >> shift };
	return bbox;
}

bool region_narrow_side(struct region *region, enum side side, struct range range)
{
	struct range *own = &region->side[side];

	*own = (struct range){ MAX(own->lo, range.lo), MIN(own->hi, range.hi) };
	if (own->lo > own->hi)
		region->families = 0;
	return region->families;
}

bool region_narrow(struct region *region, const struct region *other)
{
	region->families &= other->families;
	for (int side = 0; side < SIDES; side++)
		if (!region_narrow_side(region, side, other->side[side]))
			return false;
	return true;
}

bool region_covers(const struct region *outer, const struct region *inner)
{
	for (int side = 0; side < SIDES; side++)
		if (inner->side[side].lo < outer->side[side].lo ||
		    inner->side[side].hi > outer->side[side].hi)
			return false;
	return !(inner->families & ~outer->families);
}

enum side side_of(const struct operand *operand)
{
	const unsigned int families = fields[operand->field].families;
	const enum family family = families & FAMILY_BIT(FAMILY_IPV4) ? FAMILY_IPV4 : FAMILY_IPV6;
	const struct lane lane = operand_fixed_lane(operand, family);
	enum side side = 0;

	if (!lane.n_words || operand_is_masked(operand) || field_is_raw(operand->field) ||
	    families & ~FAMILIES_IP)
		return SIDES;
	while (side < SIDES && side_words[side] != lane.word)
		side++;
	return side;
}

/* One pass over a rule's terms. */
struct survey {
	const struct policy *policy;
	const struct numbering *numbering;
	struct line *line;
	struct region region;
	bool is_inexact;
	bool has_acted; /* a statement has run, so later matches do not narrow the region */
	size_t choice;	/* picks one range of each list, in mixed radix; SIZE_MAX takes them all */
	size_t n_choices;
};

static struct values listed_values(const struct policy *policy, const struct term *term)
{
	return (struct values){ term->ranges.count ? policy->ranges.at + term->ranges.first : NULL,
				term->ranges.count };
}

/* Removes the families that cannot match. Returns true if the family alone decides the match. */
static bool survey_constant(struct survey *survey, const struct term *term)
{
	const struct operand *operand = term_operand(survey->policy, term, 0);
	bool settled = true;

	for (enum family family = 0; family < FAMILIES; family++) {
		uint32_t value;

		if (!(survey->region.families & FAMILY_BIT(family)))
			continue;
		if (!operand_is_constant(operand, family, &value))
			settled = false;
		else if (values_hold(listed_values(survey->policy, term), value & operand->mask) ==
			 term->negated)
			survey->region.families &= ~FAMILY_BIT(family);
	}
	return settled;
}

static void survey_list(struct survey *survey, enum side side, struct values values)
{
	struct range range = { values.at[0].lo, values.at[values.count - 1].hi };

	survey->n_choices = MIN(survey->n_choices * values.count, PIECES_MAX + 1);
	if (survey->choice == SIZE_MAX) {
		survey->is_inexact |= values.count > 1;
	} else {
		range = values.at[survey->choice % values.count];
		survey->choice /= values.count;
	}
	region_narrow_side(&survey->region, side, range);
}

/* Narrows the region to packets that have the field. Options and chunks may be "missing". */
static void survey_presence(struct survey *survey, const struct operand *operand, enum side side)
{
	const struct field *field = &fields[operand->field];

	if (base_is_list(field->base))
		return;
	survey->region.families &= field->families;
	if (field->l4proto != ANY_L4PROTO)
		region_narrow_side(&survey->region, SIDE_OF_PROTOCOL,
				   (struct range){ field->l4proto, field->l4proto });
	if (side != SIDES)
		region_narrow_side(&survey->region, side,
				   (struct range){ 0, operand_top(operand) });
}

static void survey_match(struct survey *survey, const struct term *term)
{
	const struct operand *operand = term_operand(survey->policy, term, 0);
	const uint32_t set =
		term->kind == TERM_IN_SET ? survey->numbering->sets[term->set] : NO_INDEX;
	const enum side side = side_of(operand);
	struct line *line = survey->line;

	if (set != NO_INDEX && line->n_uses++ < LINE_USES_MAX)
		line->use[line->n_uses - 1] =
			(struct set_use){ set, side, term->negated, !survey->has_acted };
	if (term->kind == TERM_IN_SET && set_is_live(term_set(survey->policy, term)))
		line->flags &= ~LINE_PATCHABLE;
	/* A patch may have only a part of a map. */
	if (term->kind == TERM_IN_SET && term_set(survey->policy, term)->is_map)
		line->flags &= ~LINE_REPLACEABLE;
	if (survey->has_acted) {
		survey->is_inexact = true;
		return;
	}
	survey_presence(survey, operand, side);
	if (term->kind != TERM_MATCH)
		survey->is_inexact |= set == NO_INDEX || side == SIDES;
	else if (side != SIDES && !term->negated && term->ranges.count)
		survey_list(survey, side, listed_values(survey->policy, term));
	else
		survey->is_inexact |= !survey_constant(survey, term);
}

/* Whether the statement leaves other rules as they are. A set's counters also count its matches. */
static bool term_is_replaceable(const struct policy *policy, const struct term *term)
{
	if (term->kind == TERM_SET_UPDATE)
		return term_set(policy, term)->is_meter || !policy->updates.at[term->update].counts;
	if (term->kind == TERM_QUOTA)
		return policy->quotas.at[term->quota].name;
	return term->kind == TERM_LIMIT;
}

static void survey_statement(struct survey *survey, const struct term *term)
{
	struct line *line = survey->line;

	survey->has_acted = true;
	if (term->kind == TERM_VERDICT)
		line->flags |= LINE_DECIDES;
	if (term_traits(term) & TRAIT_LEAVES)
		line->flags |= LINE_LEAVES;
	if (term_is_jump(term))
		line->target = survey->numbering->chains[term->chain];
	if (term->kind == TERM_VMAP)
		line->target = ANY_CHAIN;
	if (term_is_statement(term) || term->kind == TERM_VMAP || term->kind == TERM_UNSUPPORTED) {
		survey->is_inexact = true;
		line->flags &= ~LINE_PATCHABLE;
		if (!term_is_replaceable(survey->policy, term))
			line->flags &= ~LINE_REPLACEABLE;
	}
	if (term_is_jump(term))
		line->flags &= ~LINE_PATCHABLE;
}

static struct survey survey_rule(struct survey survey, const struct rule *rule)
{
	*survey.line =
		(struct line){ .target = NO_CHAIN, .flags = LINE_PATCHABLE | LINE_REPLACEABLE };
	survey.n_choices = 1;
	for_each_term(term, survey.policy, rule) {
		(term_is_match(term) ? survey_match : survey_statement)(&survey, term);
		if (term_counts_element(survey.policy, term))
			survey.has_acted = survey.is_inexact = true;
	}
	return survey;
}

bool line_describe(struct line *line, const struct policy *policy, const struct rule *rule,
		   unsigned int families, const struct numbering *numbering)
{
	const struct survey whole =
		survey_rule((struct survey){ policy, numbering, line, region_whole(families, 128),
					     .choice = SIZE_MAX },
			    rule);

	line->region = region_pack(&whole.region);
	line->flags |= whole.is_inexact ? 0 : LINE_EXACT;
	return line->n_uses <= LINE_USES_MAX;
}

void pieces_find(struct pieces *pieces, const struct policy *policy, const struct rule *rule,
		 unsigned int families, const struct numbering *numbering)
{
	struct line unused;
	struct survey start = { policy, numbering, &unused, region_whole(families, 128),
				.choice = SIZE_MAX };
	const size_t n_choices = survey_rule(start, rule).n_choices;

	*pieces = (struct pieces){ .count = n_choices <= PIECES_MAX ? n_choices : 1,
				   .are_exact = true };
	for (size_t i = 0; i < pieces->count; i++) {
		struct survey piece;

		start.choice = n_choices <= PIECES_MAX ? i : SIZE_MAX;
		piece = survey_rule(start, rule);
		pieces->at[i] = region_pack(&piece.region);
		pieces->are_exact &= !piece.is_inexact;
	}
}
