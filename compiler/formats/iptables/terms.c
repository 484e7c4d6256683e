/* Gathers the terms of a line, and makes rules of them. */
#include "compiler/formats/iptables/reader.h"

#define BRANCHES_MAX 256
#define FRAGMENT_OFFSET_MASK 0x1fff

int ipt_add(struct ipt_reader *reader, struct term term)
{
	if (vec_push(&reader->ipsets.arena, &reader->pieces,
		     (struct ipt_piece){ term, reader->rule.tag }))
		return diag_no_memory(reader->builder.diag);
	return 0;
}

int ipt_adopt(struct ipt_reader *reader)
{
	struct policy *policy = reader->builder.policy;

	return ipt_add(reader, policy->terms.at[--policy->terms.count]);
}

int ipt_add_test(struct ipt_reader *reader, struct operand operand, struct term term)
{
	TRY(rule_add_test(&reader->builder, operand, term));
	return ipt_adopt(reader);
}

int ipt_add_ranges(struct ipt_reader *reader, struct operand operand, const struct range *ranges,
		   size_t count, bool negated)
{
	struct builder *builder = &reader->builder;
	const size_t first = builder->policy->ranges.count;

	for (size_t i = 0; i < count; i++)
		TRY(builder_push(builder, &builder->policy->ranges, ranges[i]));
	return ipt_add_test(reader, operand,
			    (struct term){ .kind = TERM_MATCH,
					   .negated = negated,
					   .ranges = builder_close_ranges(builder, first) });
}

int ipt_add_range(struct ipt_reader *reader, enum field_id field, u128 lo, u128 hi, bool negated)
{
	return ipt_add_ranges(reader, operand_of(field), &(struct range){ lo, hi }, lo <= hi,
			      negated);
}

int ipt_add_masked(struct ipt_reader *reader, enum field_id field, u128 mask, u128 value,
		   bool negated)
{
	if (value & ~mask)
		return ipt_add_range(reader, field, 1, 0, negated);
	if (!mask)
		return ipt_add_range(reader, field, 0, operand_of(field).mask, negated);
	return ipt_add_ranges(reader, (struct operand){ mask, field },
			      &(struct range){ value, value }, 1, negated);
}

int ipt_add_never(struct ipt_reader *reader)
{
	return ipt_add_range(reader, FIELD_META_LENGTH, 1, 0, false);
}

int ipt_add_later_fragment(struct ipt_reader *reader, bool negated)
{
	if (reader->ipv6)
		return ipt_add_range(reader, FIELD_FRAG_FRAG_OFF, 0, 0, !negated);
	return ipt_add_masked(reader, FIELD_IP_FRAG_OFF, FRAGMENT_OFFSET_MASK, 0, !negated);
}

const char *ipt_keep(struct ipt_reader *reader, struct word word)
{
	char *copy = arena_strndup(&reader->builder.policy->arena, word.at, word.length);
	char *out = copy;

	if (!copy)
		return NULL;
	for (const char *at = copy; *at; at++) {
		at += *at == '\\' && at[1];
		*out++ = *at;
	}
	*out = '\0';
	return copy;
}

int ipt_add_unsupported(struct ipt_reader *reader, struct unsupported unsupported)
{
	const char *text = unsupported.text;

	unsupported.place = reader->context.place;
	unsupported.cure = unsupported.cure ?: USE_PREFILTER;
	unsupported.cause = ipt_keep(reader, word_of(unsupported.cause));
	unsupported.text = text ? ipt_keep(reader, word_of(text)) : NULL;
	if (!unsupported.cause || (text && !unsupported.text))
		return diag_no_memory(reader->builder.diag);
	TRY(rule_add_unsupported(&reader->builder, unsupported));
	return ipt_adopt(reader);
}

static int too_many_choices(struct ipt_reader *reader)
{
	return ipt_fail(reader,
			"the rule has more than %d ways to match" HELP
			"move some of its matches to a chain of their own",
			BRANCHES_MAX);
}

int ipt_branch(struct ipt_reader *reader)
{
	struct ipt_rule *rule = &reader->rule;

	if (!rule->tag.choice && rule->n_choices == CHOICES_MAX)
		return too_many_choices(reader);
	rule->tag.choice = rule->tag.choice ?: ++rule->n_choices;
	rule->tag.branch = rule->n_branches[rule->tag.choice]++;
	return 0;
}

/* The rules made from one line must share a token bucket, so their limit gets a name. A limit
 * before a choice would be charged once by each of those rules. */
static int share_limits(struct ipt_reader *reader)
{
	struct policy *policy = reader->builder.policy;
	const size_t count = reader->pieces.count;
	unsigned int last_choice = 0;
	char name[32];

	vec_for_each(piece, &reader->pieces)
		if (piece->tag.choice)
			last_choice = MAX(last_choice, piece->tag.order);
	for (size_t i = 0; i < count; i++) {
		const struct ipt_piece piece = reader->pieces.at[i];

		if (piece.term.kind != TERM_LIMIT)
			continue;
		if (piece.tag.order < last_choice) {
			TRY(ipt_add_unsupported(
				reader,
				(struct unsupported){
					.cause =
						"a limit before a match with alternatives is not translated",
					.cure = "put -m limit after the other matches" }));
			reader->pieces.at[i].term = reader->pieces.at[--reader->pieces.count].term;
			continue;
		}
		snprintf(name, sizeof(name), "limit_%u", piece.term.limit + 1);
		policy->limits.at[piece.term.limit].name = ipt_keep(reader, word_of(name));
		if (!policy->limits.at[piece.term.limit].name)
			return diag_no_memory(reader->builder.diag);
	}
	return 0;
}

static int emit_terms(struct ipt_reader *reader, unsigned int order, const uint8_t *branches)
{
	vec_for_each(piece, &reader->pieces)
		if (piece->tag.order == order &&
		    (!piece->tag.choice || branches[piece->tag.choice] == piece->tag.branch))
			TRY(rule_add_term(&reader->builder, piece->term));
	return 0;
}

/* Emits the rule for combination @way of the branches. Every iptables rule has a counter. */
static int emit_way(struct ipt_reader *reader, unsigned int way)
{
	const struct ipt_rule *rule = &reader->rule;
	uint8_t branches[CHOICES_MAX + 1] = { 0 };

	for (unsigned int choice = 1; choice <= rule->n_choices; choice++) {
		branches[choice] = way % rule->n_branches[choice];
		way /= rule->n_branches[choice];
	}
	reader->builder.rule.terms.first = reader->builder.policy->terms.count;
	for (unsigned int order = 0; order <= rule->n_uses; order++)
		TRY(emit_terms(reader, order, branches));
	TRY(rule_add_term(&reader->builder, (struct term){ TERM_COUNTER }));
	TRY(emit_terms(reader, TARGET_ORDER, branches));
	return rule_end(&reader->builder);
}

int ipt_emit(struct ipt_reader *reader)
{
	unsigned int ways = 1;

	for (unsigned int choice = 1; choice <= reader->rule.n_choices; choice++)
		ways *= reader->rule.n_branches[choice];
	if (ways > BRANCHES_MAX)
		return too_many_choices(reader);
	if (ways > 1)
		TRY(share_limits(reader));
	for (unsigned int way = 0; way < ways; way++)
		TRY(emit_way(reader, way));
	return 0;
}
