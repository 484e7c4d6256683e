/* Surveys the whole firewall for facts that affect every chain's translation. */
#include "compiler/prefilter/pass.h"

#include "compiler/formats/xtables_modules.h"

static bool is_drop(const struct policy *policy, const struct term *term)
{
	if (term->kind == TERM_UNSUPPORTED)
		return policy->unsupported_terms.at[term->unsupported].kind == UNSUPPORTED_REJECT;
	return term->kind == TERM_VERDICT && term->verdict == VERDICT_DROP;
}

/* An unsupported term has only a rough kind. This recognises a few common ones exactly: by their
 * text in nftables, or by the name in their cause in iptables. */
enum idiom idiom_of(const struct unsupported *unsupported)
{
	static const struct {
		const char *words;
		enum idiom idiom;
		bool is_cause;
	} idioms[] = {
		{ "iiftype loopback", IDIOM_FROM_LOOPBACK },
		{ "meta iiftype loopback", IDIOM_FROM_LOOPBACK },
		{ "ct status dnat", IDIOM_WAS_DNATED },
		{ "flow", IDIOM_OFFLOAD },
		{ "'-j FLOWOFFLOAD'", IDIOM_OFFLOAD, true },
		{ "meta pkttype set", IDIOM_SETS_PKTTYPE },
		{ "tcp option maxseg size set", IDIOM_CLAMPS_MSS },
		{ "'-j TCPMSS'", IDIOM_CLAMPS_MSS, true },
		{ "'-m recent'", IDIOM_KEEPS_LIST, true },
		{ "'-j SET'", IDIOM_KEEPS_LIST, true },
		{ "'-m set'", IDIOM_READS_LIST, true },
		{ "the entries of set", IDIOM_READS_LIST, true },
	};

	for (size_t i = 0; i < ARRAY_SIZE(idioms); i++) {
		const char *said = idioms[i].is_cause ? unsupported->cause : unsupported->text;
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

/* Whether a rule that ends in @last may lead to a packet being accepted. */
static bool may_admit(const struct survey *survey, const struct policy *policy,
		      const struct term *last)
{
	if (term_is_jump(last))
		return !survey->only_drops[last->chain];
	if (last->kind == TERM_UNSUPPORTED)
		return policy->unsupported_terms.at[last->unsupported].kind == UNSUPPORTED_NAT ||
		       policy->unsupported_terms.at[last->unsupported].kind == UNSUPPORTED_VERDICT;
	return !is_drop(policy, last) && last->kind != TERM_COUNTER && last->kind != TERM_LOG;
}

/* Anywhere in iptables' nat table, an unknown target may be NAT. */
static bool is_for_nat(const struct policy *policy, const struct chain *chain)
{
	const struct table *table = &policy->tables.at[chain->table];

	return chain->type == CHAIN_NAT || (xt_owns_table(table) && !strcmp(table->name, "nat"));
}

static void survey_unsupported(struct survey *survey, const struct unsupported *unsupported,
			       bool may_be_nat, bool admits)
{
	const enum idiom idiom = idiom_of(unsupported);

	if (unsupported->kind == UNSUPPORTED_NAT ||
	    (unsupported->kind == UNSUPPORTED_VERDICT && may_be_nat))
		survey->nat = survey->nat ?: unsupported;
	if (idiom == IDIOM_OFFLOAD)
		survey->offload = survey->offload ?: unsupported;
	survey->writes_pkttype |= idiom == IDIOM_SETS_PKTTYPE;
	survey->writes_mss |= idiom == IDIOM_CLAMPS_MSS;
	survey->lists_open |= (idiom == IDIOM_KEEPS_LIST || idiom == IDIOM_READS_LIST) && admits;
}

static void survey_rule(struct survey *survey, const struct policy *policy,
			const struct chain *chain, const struct rule *rule)
{
	for (uint32_t i = 0; i < rule->terms.count; i++) {
		const struct term *terms = &policy->terms.at[rule->terms.first], *term = &terms[i];
		const bool admits = may_admit(survey, policy, &terms[rule->terms.count - 1]);

		if (term->kind == TERM_UNSUPPORTED)
			survey_unsupported(survey, &policy->unsupported_terms.at[term->unsupported],
					   is_for_nat(policy, chain), admits);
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
			    (term->kind == TERM_UNSUPPORTED &&
			     policy->unsupported_terms.at[term->unsupported].kind ==
				     UNSUPPORTED_VERDICT))
				return true;
			always &= term->kind == TERM_COUNTER || term->kind == TERM_LOG;
		}
	}
	return true;
}

enum finding {
	NOT_LOOKED_AT,
	ONLY_JUDGES,
	DIVERTS,
};

static bool chain_diverts(const struct pass *pass, uint32_t chain, uint8_t *findings);

static bool map_diverts(const struct pass *pass, const struct set *map, uint8_t *findings)
{
	vec_for_each(data, &map->data)
		if (term_is_jump(&data->verdict) &&
		    chain_diverts(pass, data->verdict.chain, findings))
			return true;
	return set_is_live(map);
}

static bool unsupported_diverts(const struct pass *pass, const struct unsupported *unsupported)
{
	if (idiom_of(unsupported) == IDIOM_KEEPS_LIST)
		return pass->survey.lists_open;
	return unsupported->kind != UNSUPPORTED_MATCH && unsupported->kind != UNSUPPORTED_STATEMENT;
}

/* Must be true of every term at which variant.c may let a packet through. */
static bool term_diverts(const struct pass *pass, const struct term *term, uint8_t *findings)
{
	const struct policy *policy = pass->policy;

	switch (term->kind) {
	case TERM_UNSUPPORTED:
		return unsupported_diverts(pass, &policy->unsupported_terms.at[term->unsupported]);
	case TERM_JUMP:
	case TERM_GOTO:
		return chain_diverts(pass, term->chain, findings);
	case TERM_VMAP:
		return map_diverts(pass, term_set(policy, term), findings);
	case TERM_SET_UPDATE:
		return pass->survey.opens[policy->updates.at[term->update].set];
	case TERM_SET_ETHER:
	case TERM_FWD:
	case TERM_SYNPROXY:
	case TERM_NOTRACK:
		return true;
	case TERM_MATCH:
	case TERM_IN_SET:
	case TERM_COUNTER:
	case TERM_NAMED_COUNTER:
	case TERM_LOG:
	case TERM_LIMIT:
	case TERM_SET_DSCP:
	case TERM_VERDICT:
	case TERM_RETURN:
	case TERM_CONTINUE:
		break;
	}
	return false;
}

static bool chain_diverts(const struct pass *pass, uint32_t chain, uint8_t *findings)
{
	const struct policy *policy = pass->policy;

	if (findings[chain] != NOT_LOOKED_AT)
		return findings[chain] == DIVERTS;
	findings[chain] = ONLY_JUDGES;
	vec_for_each(rule, &policy->chains.at[chain].rules)
		for (uint32_t i = 0; i < rule->terms.count; i++)
			if (term_diverts(pass, &policy->terms.at[rule->terms.first + i], findings))
				findings[chain] = DIVERTS;
	return findings[chain] == DIVERTS;
}

static int find_diverting(struct pass *pass)
{
	const struct policy *policy = pass->policy;
	uint8_t *findings = arena_new(&pass->scratch, uint8_t, policy->chains.count + 1);

	if (!findings)
		return -ENOMEM;
	for (uint32_t i = 0; i < policy->chains.count; i++) {
		const struct chain *chain = &policy->chains.at[i];

		if (chain->hook != HOOK_NONE && chain->hook <= HOOK_FORWARD &&
		    !policy->tables.at[chain->table].dormant && chain_diverts(pass, i, findings))
			TRY(vec_push(&pass->scratch, &pass->survey.diverting, i));
	}
	return 0;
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
	return find_diverting(pass);
}
