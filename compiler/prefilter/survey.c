/* Looks over the whole firewall for what bears on every chain. */
#include "compiler/prefilter/pass.h"

#include "compiler/passes/effects.h"

static bool is_drop(const struct policy *policy, const struct term *term)
{
	if (term->kind == TERM_FOREIGN)
		return policy->foreigns.at[term->foreign].kind == FOREIGN_REJECT;
	return term->kind == TERM_VERDICT && term->verdict == VERDICT_DROP;
}

/* A foreign term has only a rough kind. A few common ones are worth knowing better, by their text
 * in nftables or by the name that their cause gives them in iptables. */
enum idiom idiom_of(const struct foreign *foreign)
{
	static const struct {
		const char *words;
		enum idiom idiom;
	} idioms[] = {
		{ "iiftype loopback", IDIOM_FROM_LOOPBACK },
		{ "meta iiftype loopback", IDIOM_FROM_LOOPBACK },
		{ "ct status dnat", IDIOM_WAS_DNATED },
		{ "flow", IDIOM_OFFLOAD },
		{ "'-j FLOWOFFLOAD'", IDIOM_OFFLOAD },
		{ "meta pkttype set", IDIOM_SETS_PKTTYPE },
		{ "tcp option maxseg size set", IDIOM_CLAMPS_MSS },
		{ "'-j TCPMSS'", IDIOM_CLAMPS_MSS },
		{ "'-m recent'", IDIOM_KEEPS_LIST },
		{ "'-j SET'", IDIOM_KEEPS_LIST },
	};

	for (size_t i = 0; i < ARRAY_SIZE(idioms); i++) {
		const char *said = *idioms[i].words == '\'' ? foreign->cause : foreign->text;
		const size_t length = strlen(idioms[i].words);
		const bool is_whole = idioms[i].idiom <= IDIOM_WAS_DNATED;

		if (said && !strncmp(said, idioms[i].words, length) &&
		    said[length] == (is_whole ? '\0' : ' '))
			return idioms[i].idiom;
	}
	return IDIOM_NONE;
}

static bool chain_only_drops(const struct survey *survey, const struct policy *policy,
			     uint32_t chain)
{
	vec_for_each(rule, &policy->chains.at[chain].rules) {
		for (uint32_t i = 0; i < rule->terms.count; i++) {
			const struct term *term = &policy->terms.at[rule->terms.first + i];

			if (term_is_jump(term) ||
			    (term->kind == TERM_VERDICT && !is_drop(policy, term)))
				return false;
		}
	}
	return !survey->returns[chain];
}

/* Whether a rule that ends in @last may help a packet to get in. */
static bool may_admit(const struct survey *survey, const struct policy *policy,
		      const struct term *last)
{
	if (term_is_jump(last))
		return !survey->only_drops[last->chain];
	if (last->kind == TERM_FOREIGN)
		return policy->foreigns.at[last->foreign].kind == FOREIGN_NAT ||
		       policy->foreigns.at[last->foreign].kind == FOREIGN_VERDICT;
	return !is_drop(policy, last) && last->kind != TERM_COUNTER && last->kind != TERM_LOG;
}

static void survey_foreign(struct survey *survey, const struct chain *chain,
			   const struct foreign *foreign, bool admits)
{
	const enum idiom idiom = idiom_of(foreign);

	if (foreign->kind == FOREIGN_NAT ||
	    (foreign->kind == FOREIGN_VERDICT && chain->type == CHAIN_NAT))
		survey->nat = survey->nat ?: foreign;
	if (idiom == IDIOM_OFFLOAD)
		survey->offload = survey->offload ?: foreign;
	survey->writes_pkttype |= idiom == IDIOM_SETS_PKTTYPE;
	survey->writes_mss |= idiom == IDIOM_CLAMPS_MSS;
	survey->lists_open |= idiom == IDIOM_KEEPS_LIST && admits;
}

static void survey_rule(struct survey *survey, const struct policy *policy,
			const struct chain *chain, const struct rule *rule)
{
	for (uint32_t i = 0; i < rule->terms.count; i++) {
		const struct term *terms = &policy->terms.at[rule->terms.first], *term = &terms[i];
		const bool admits = may_admit(survey, policy, &terms[rule->terms.count - 1]);

		if (term->kind == TERM_FOREIGN)
			survey_foreign(survey, chain, &policy->foreigns.at[term->foreign], admits);
		if (term->kind == TERM_IN_SET && (term->negated || admits)) {
			survey->opens[term->set] = true;
			survey->lists_open |= set_is_live(term_set(policy, term));
		}
		survey->writes_dscp |= term->kind == TERM_SET_DSCP;
	}
}

static bool chain_returns(const struct policy *policy, const struct chain *chain)
{
	vec_for_each(rule, &chain->rules) {
		bool always = true;

		for (uint32_t i = 0; i < rule->terms.count; i++) {
			const struct term *term = &policy->terms.at[rule->terms.first + i];

			if (always && (term->kind == TERM_VERDICT || is_drop(policy, term)))
				return false;
			if (term_traits(term) & TRAIT_LEAVES || term->kind == TERM_VMAP ||
			    (term->kind == TERM_FOREIGN &&
			     policy->foreigns.at[term->foreign].kind == FOREIGN_VERDICT))
				return true;
			always &= term->kind == TERM_COUNTER || term->kind == TERM_LOG;
		}
	}
	return true;
}

int survey_take(struct pass *pass)
{
	const struct policy *policy = pass->policy;
	struct survey *survey = &pass->survey;

	survey->opens = arena_new(&pass->scratch, bool, policy->sets.count + 1);
	survey->returns = arena_new(&pass->scratch, bool, policy->chains.count + 1);
	survey->only_drops = arena_new(&pass->scratch, bool, policy->chains.count + 1);
	if (!survey->opens || !survey->returns || !survey->only_drops)
		return -ENOMEM;
	for (uint32_t i = 0; i < policy->chains.count; i++) {
		survey->returns[i] = chain_returns(policy, &policy->chains.at[i]);
		survey->only_drops[i] = chain_only_drops(survey, policy, i);
	}
	vec_for_each(chain, &policy->chains)
		if (!policy->tables.at[chain->table].dormant)
			vec_for_each(rule, &chain->rules)
				survey_rule(survey, policy, chain, rule);
	return 0;
}
