#include "compiler/lower/link_needs.h"

#include <linux/if_ether.h>

#include "compiler/key/operands.h"

static bool holds_type(const struct match *match, unsigned int key, uint16_t type)
{
	for (size_t i = key; i < match->values.count; i += match->n_keys)
		if (match->values.at[i].lo <= type && type <= match->values.at[i].hi)
			return true;
	return false;
}

/* Returns the VLAN tags that @match reads. The reader puts an "ether type" test before each "vlan"
 * field, so those need no case here. */
static unsigned int tags_of_match(const struct policy *policy, const struct match *match)
{
	unsigned int needs = 0;

	for (unsigned int key = 0; key < match->n_keys; key++) {
		const struct operand *operand = term_operand(policy, match->term, key);

		if (operand->field == FIELD_RAW_LL &&
		    operand->raw_offset_bits + operand->raw_width_bits > 2 * ETH_ALEN * NBBY)
			needs |= IMAGE_READS_8021Q;
		if (operand->field == FIELD_ETHER_TYPE)
			needs |= (holds_type(match, key, ETH_P_8021Q) ? IMAGE_READS_8021Q : 0) |
				 (holds_type(match, key, ETH_P_8021AD) ? IMAGE_READS_8021AD : 0);
	}
	return needs;
}

static unsigned int tags_of_rule(const struct lists *lists, const struct rule *rule)
{
	unsigned int needs = 0;

	for_each_term(term, lists->policy, rule) {
		for (uint32_t i = 0; i < term_count_matches(lists, term); i++) {
			const struct match match = term_match(lists, term, i);

			needs |= tags_of_match(lists->policy, &match);
		}
	}
	return needs;
}

static bool rule_accepts(const struct policy *policy, const struct rule *rule)
{
	const struct term *end = rule_terms_end(policy, rule);

	return end && end[-1].kind == TERM_VERDICT && end[-1].verdict == VERDICT_ACCEPT;
}

/* Returns the tags whose frames @rule accepts without a further test. */
static unsigned int tags_accepted(const struct lists *lists, const struct rule *rule)
{
	const struct policy *policy = lists->policy;
	const struct term *test = rule_terms_start(policy, rule);

	if (rule->terms.count != 2 || !rule_accepts(policy, rule) || test->kind != TERM_MATCH ||
	    test->negated || term_operand(policy, test, 0)->field != FIELD_ETHER_TYPE)
		return 0;
	return tags_of_rule(lists, rule);
}

/* Whether the chain begins by accepting all tagged frames, as the prefilter's chains do. */
static bool passes_tagged(const struct lists *lists, const struct chain *chain)
{
	unsigned int tags = 0;

	vec_for_each(rule, &chain->rules) {
		if (!rule_accepts(lists->policy, rule))
			break;
		tags |= tags_accepted(lists, rule);
	}
	return tags == IMAGE_READS_TAGS;
}

/* Returns the IMAGE_NAMES flag for a chain's hook. A bare list is written for XDP, and has none. */
static unsigned int names_flag(const struct policy *policy, const struct chain *chain)
{
	const struct table *table = &policy->tables.at[chain->table];

	if (chain->hook == HOOK_INGRESS || table->family == TABLE_BRIDGE)
		return IMAGE_NAMES_AT_INGRESS;
	if (chain->hook != HOOK_PREROUTING)
		return IMAGE_NAMES_AT_INPUT;
	return table->name && !strcmp(table->name, BARE_TABLE_NAME) ? 0 : IMAGE_NAMES_AT_PREROUTING;
}

static bool rule_tests_names(const struct lists *lists, const struct rule *rule)
{
	for_each_term(term, lists->policy, rule)
		for (unsigned int key = 0; key < term_count_operands(lists->policy, term); key++)
			if (operand_is_interface(term_operand(lists->policy, term, key)))
				return true;
	return false;
}

/* Returns 1 if a base chain with one of these @flags leads to a test of the interface. */
static int names_are_tested(const struct scope *scope, const struct lists *lists,
			    unsigned int flags, bool of_tagged)
{
	CLEANUP(arena_free) struct arena arena = { 0 };
	struct reach reach = { .policy = lists->policy };
	struct diag ignored = { 0 };

	vec_for_each(base, &scope->bases)
		if (names_flag(lists->policy, base->chain) & flags &&
		    !(of_tagged && passes_tagged(lists, base->chain)))
			TRY(reach_add(&reach, &arena, base->chain, &ignored));
	vec_for_each(rule, &reach.rules)
		if (rule_tests_names(lists, *rule))
			return 1;
	return 0;
}

static int names_find(const struct scope *scope, const struct lists *lists)
{
	static const unsigned int hooks[] = { IMAGE_NAMES_AT_INGRESS, IMAGE_NAMES_AT_PREROUTING,
					      IMAGE_NAMES_AT_INPUT };
	int needs = 0, tested;

	for (size_t i = 0; i < ARRAY_SIZE(hooks); i++) {
		tested = names_are_tested(scope, lists, hooks[i], false);
		TRY(tested);
		needs |= tested ? hooks[i] : 0;
	}
	if (!(needs & IMAGE_NAMES_PAST_INGRESS))
		return needs;
	tested = names_are_tested(scope, lists, IMAGE_NAMES_PAST_INGRESS, true);
	TRY(tested);
	return tested ? needs : needs | IMAGE_PASSES_TAGGED;
}

static bool term_needs_ethernet(const struct policy *policy, const struct term *term)
{
	for (unsigned int key = 0; key < term_count_operands(policy, term); key++)
		if (fields[term_operand(policy, term, key)->field].base == BASE_LINK)
			return true;
	/* Generic XDP takes a change in a packet's first byte for a new Ethernet address. */
	return term->as_iiftype || term->kind == TERM_FWD || term->kind == TERM_SYNPROXY ||
	       term->kind == TERM_SET_DSCP;
}

/* Without an Ethernet header, its fields read as 0. A match such as "ether type arp" is then false,
 * as in nftables, and as for an IP packet in a frame with no addresses, which the analyses know. */
static bool fails_without_ethernet(const struct lists *lists, const struct term *term)
{
	struct match match;

	if (term->kind != TERM_MATCH && term->kind != TERM_IN_SET)
		return false;
	match = term_match(lists, term, 0);
	if (match.n_keys > 1 || match.is_live || match.operand->field < FIELD_ETHER_DADDR ||
	    match.operand->field > FIELD_ETHER_TYPE || match_holds(&match, 0))
		return false;
	return match.operand->field != FIELD_ETHER_TYPE ||
	       (!match_holds(&match, ETH_P_IP) && !match_holds(&match, ETH_P_IPV6));
}

static bool takes_bare_ip(const struct scope *scope, const struct lists *lists)
{
	vec_for_each(rule, &scope->reach.rules) {
		for_each_term(term, lists->policy, *rule) {
			if (!term_needs_ethernet(lists->policy, term))
				continue;
			if (!fails_without_ethernet(lists, term))
				return false;
			break;
		}
	}
	return true;
}

int link_needs_find(const struct scope *scope, const struct lists *lists)
{
	bool has_names = false, has_types = false;
	int needs;

	vec_for_each(operand, &lists->policy->operands) {
		has_names |= operand_is_interface(operand);
		has_types |= operand->field == FIELD_ETHER_TYPE || operand->field == FIELD_RAW_LL;
	}
	needs = has_names ? names_find(scope, lists) : 0;
	TRY(needs);
	vec_for_each(base, &scope->bases)
		needs |= base->chain->devices.count ? IMAGE_NAMES_AT_INGRESS : 0;
	if (has_types)
		vec_for_each(rule, &scope->reach.rules)
			if (!(needs & IMAGE_PASSES_TAGGED && tags_accepted(lists, *rule)))
				needs |= tags_of_rule(lists, *rule);
	return needs | (takes_bare_ip(scope, lists) ? IMAGE_TAKES_BARE_IP : 0);
}
