/* Surveys the whole firewall for facts that affect every chain's translation. */
#include "compiler/prefilter/pass.h"

static bool is_drop(const struct policy *policy, const struct term *term)
{
	if (term->kind == TERM_UNSUPPORTED)
		return policy->unsupported_terms.at[term->unsupported].kind == UNSUPPORTED_REJECT;
	return term->kind == TERM_VERDICT && term->verdict == VERDICT_DROP;
}

/* Whether @term changes a list other than that of @test, which may be NULL. */
static bool writes_other_list(const struct policy *policy, const struct term *term,
			      const struct term *test)
{
	if (term->kind == TERM_UNSUPPORTED)
		return meaning_changes(&policy->unsupported_terms.at[term->unsupported].meaning,
				       SUBJECT_LIST);
	return term->kind == TERM_SET_UPDATE && (!test || test->kind != TERM_IN_SET ||
						 test->set != policy->updates.at[term->update].set);
}

static bool chain_only_drops(const struct survey *survey, const struct policy *policy,
			     uint32_t chain)
{
	vec_for_each(rule, &policy->chains.at[chain].rules) {
		for (uint32_t i = 0; i < rule->terms.count; i++) {
			const struct term *term = &policy->terms.at[rule->terms.first + i];

			if (term_is_jump(term) || term->kind == TERM_SYNPROXY ||
			    writes_other_list(policy, term, NULL) ||
			    (term->kind == TERM_VERDICT && !is_drop(policy, term)))
				return false;
		}
	}
	return !survey->chains[chain].returns;
}

/* Whether a rule that ends in @last may lead to a packet being accepted. */
static bool may_admit(const struct survey *survey, const struct policy *policy,
		      const struct term *last)
{
	if (term_is_jump(last))
		return !survey->chains[last->chain].only_drops;
	if (last->kind == TERM_UNSUPPORTED) {
		const struct unsupported *unsupported =
			&policy->unsupported_terms.at[last->unsupported];

		return unsupported->kind == UNSUPPORTED_NAT ||
		       unsupported->kind == UNSUPPORTED_VERDICT ||
		       unsupported->meaning.changes & ~SUBJECT_BIT(SUBJECT_LIST);
	}
	return !is_drop(policy, last) && last->kind != TERM_COUNTER && last->kind != TERM_LOG;
}

/* Whether passing @test may get this packet or a later one accepted. A rule that drops may still
 * lead to the next stage of a knock. The rule's terms stop before @end. */
static bool test_may_admit(const struct survey *survey, const struct policy *policy,
			   const struct term *test, const struct term *end)
{
	for (const struct term *term = test; term < end; term++)
		if ((term != test && writes_other_list(policy, term, test)) ||
		    (term->kind == TERM_UNSUPPORTED && may_admit(survey, policy, term)))
			return true;
	return may_admit(survey, policy, end - 1);
}

static void mark_nat_chain(struct pass *pass, uint32_t chain);

static void mark_nat_targets(struct pass *pass, const struct term *term)
{
	if (term_is_jump(term))
		mark_nat_chain(pass, term->chain);
	if (term->kind == TERM_VMAP)
		vec_for_each(data, &term_set(pass->policy, term)->data)
			mark_nat_targets(pass, &data->verdict);
}

static void mark_nat_chain(struct pass *pass, uint32_t chain)
{
	const struct policy *policy = pass->policy;

	if (pass->survey.chains[chain].is_for_nat)
		return;
	pass->survey.chains[chain].is_for_nat = true;
	vec_for_each(rule, &policy->chains.at[chain].rules)
		for (uint32_t i = 0; i < rule->terms.count; i++)
			mark_nat_targets(pass, &policy->terms.at[rule->terms.first + i]);
}

/* What a helper's expectations may match, which is not always the protocol that it follows. */
static unsigned int expected_by(const char *helper)
{
	static const struct {
		const char *name;
		enum expected expected;
	} helpers[] = {
		{ "amanda", EXPECTS_TCP },
		{ "ftp", EXPECTS_TCP },
		{ "irc", EXPECTS_TCP },
		{ "netbios-ns", EXPECTS_BROADCAST_REPLIES },
		{ "pptp", 0 },
		{ "sane", EXPECTS_TCP },
		{ "snmp", EXPECTS_BROADCAST_REPLIES },
		{ "snmp_trap", 0 },
		{ "tftp", EXPECTS_UDP },
	};

	for (size_t i = 0; helper && i < ARRAY_SIZE(helpers); i++)
		if (!strcmp(helper, helpers[i].name))
			return helpers[i].expected;
	return EXPECTS_TCP | EXPECTS_UDP;
}

/* Such a term has no index of its sets, so a set counts if its name is anywhere in the text. */
static void survey_lists(struct pass *pass, const struct chain *chain,
			 const struct unsupported *unsupported, bool admits)
{
	const struct meaning *meaning = &unsupported->meaning;
	const bool is_understood = meaning->changes != ALL_SUBJECTS;
	const char *text = unsupported->text ?: "";
	const bool opens = is_understood && (admits || meaning->negated || strstr(text, "!="));

	pass->survey.lists_open |= opens;
	for (size_t i = 0; i < pass->policy->sets.count; i++) {
		const struct set *set = &pass->policy->sets.at[i];

		if (!set->dynamic || set->table != chain->table ||
		    (is_understood && !(set->name && strstr(text, set->name))))
			continue;
		pass->survey.sets[i].is_written |= meaning_changes(meaning, SUBJECT_LIST);
		pass->survey.sets[i].opens |= opens;
	}
}

static void survey_unsupported(struct pass *pass, const struct chain *chain,
			       const struct unsupported *unsupported, bool admits)
{
	const struct meaning *meaning = &unsupported->meaning;
	const bool is_understood = meaning->changes != ALL_SUBJECTS;
	const struct policy *policy = pass->policy;
	struct survey *survey = &pass->survey;

	if (unsupported->kind == UNSUPPORTED_NAT ||
	    (unsupported->kind == UNSUPPORTED_VERDICT && survey_of(pass, chain)->is_for_nat)) {
		survey->nat = survey->nat ?: unsupported;
		survey->nat_families |= table_families(policy, chain->table);
	}
	if (meaning_changes(meaning, SUBJECT_CT_HELPER)) {
		survey->helper = survey->helper ?: unsupported;
		survey->expected |= expected_by(meaning->helper);
	}
	if ((meaning->reads | meaning->changes) & SUBJECT_BIT(SUBJECT_LIST))
		survey_lists(pass, chain, unsupported, admits);
	/* A packet that reaches a term which is not understood passes, so what the term reads or
	 * changes in that packet does not matter. */
	if (!is_understood)
		return;
	if (meaning_changes(meaning, SUBJECT_FLOWTABLE))
		survey->offload = survey->offload ?: unsupported;
	survey->reads |= meaning->reads;
	survey->writes_pkttype |= meaning_changes(meaning, SUBJECT_PKTTYPE);
	survey->writes_mss |= meaning_changes(meaning, SUBJECT_MSS);
}

static void note_state_test(struct survey *survey, unsigned int states)
{
	survey->state_tests |= (u128)1 << (states & CT_ANY);
}

static void survey_states(struct pass *pass, const struct term *term)
{
	const struct policy *policy = pass->policy;

	if (term->kind == TERM_UNSUPPORTED) {
		const unsigned int of_entry = SUBJECT_BIT(SUBJECT_CT_MARK) |
					      SUBJECT_BIT(SUBJECT_CT_STATUS) |
					      SUBJECT_BIT(SUBJECT_CT_DIRECTION);

		if (!(policy->unsupported_terms.at[term->unsupported].meaning.reads & of_entry))
			return;
	} else if (!term_reads_conntrack(policy, term)) {
		return;
	} else if (term->kind == TERM_MATCH &&
		   term_operand(policy, term, 0)->field == FIELD_CT_STATE) {
		note_state_test(&pass->survey, term_ct_states(policy, term));
		return;
	}
	for_each_ct_state(state)
		note_state_test(&pass->survey, state);
}

static void survey_rule(struct pass *pass, const struct chain *chain, const struct rule *rule)
{
	const struct policy *policy = pass->policy;
	struct survey *survey = &pass->survey;

	for (uint32_t i = 0; i < rule->terms.count; i++) {
		const struct term *terms = &policy->terms.at[rule->terms.first], *term = &terms[i];
		const bool admits = test_may_admit(survey, policy, term, terms + rule->terms.count);

		if (term->kind == TERM_UNSUPPORTED)
			survey_unsupported(pass, chain,
					   &policy->unsupported_terms.at[term->unsupported],
					   admits);
		if (term->kind == TERM_IN_SET && (term->negated || admits)) {
			survey->sets[term->set].opens = true;
			survey->lists_open |= set_is_live(term_set(policy, term));
		}
		if (term->kind == TERM_SET_UPDATE) {
			const struct set_update *update = &policy->updates.at[term->update];

			survey->sets[update->set].is_written = true;
			survey->sets[update->set].opens |= update->operation == SET_DELETE;
		}
		survey->writes_dscp |= term->kind == TERM_SET_DSCP;
		survey_states(pass, term);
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

static unsigned int chain_effects(struct pass *pass, uint32_t chain);

static unsigned int unsupported_effects(const struct unsupported *unsupported)
{
	const struct meaning *meaning = &unsupported->meaning;
	const unsigned int marks = SUBJECT_BIT(SUBJECT_MARK) | SUBJECT_BIT(SUBJECT_CT_MARK);

	if (unsupported->kind == UNSUPPORTED_MATCH && !meaning->changes)
		return 0;
	if (unsupported->kind != UNSUPPORTED_MATCH && unsupported->kind != UNSUPPORTED_STATEMENT)
		return EFFECT_ANY;
	return EFFECT_ANY | (meaning->changes & marks ? EFFECT_MARKS : 0) |
	       (meaning->subject != SUBJECT_MARK ? EFFECT_TEMPLATE : 0);
}

static unsigned int term_effects(struct pass *pass, const struct term *term);

static unsigned int map_effects(struct pass *pass, const struct set *map)
{
	unsigned int effects = map->dynamic || map->has_timeouts ? EFFECT_ANY : 0;

	vec_for_each(data, &map->data)
		effects |= term_effects(pass, &data->verdict);
	return effects;
}

/* Must not be 0 for any term at which walk.c may let a packet through, or change its facts. */
static unsigned int term_effects(struct pass *pass, const struct term *term)
{
	const struct policy *policy = pass->policy;

	switch (term->kind) {
	case TERM_UNSUPPORTED:
		return unsupported_effects(&policy->unsupported_terms.at[term->unsupported]);
	case TERM_JUMP:
	case TERM_GOTO:
		return chain_effects(pass, term->chain);
	case TERM_VMAP:
		return map_effects(pass, term_set(policy, term));
	case TERM_SET_UPDATE:
		return pass->survey.sets[policy->updates.at[term->update].set].opens ? EFFECT_ANY :
										       0;
	case TERM_SET_ETHER:
	case TERM_FWD:
	case TERM_SYNPROXY:
	case TERM_NOTRACK:
		return EFFECT_ANY;
	case TERM_MATCH:
	case TERM_IN_SET:
	case TERM_COUNTER:
	case TERM_NAMED_COUNTER:
	case TERM_LOG:
	case TERM_LIMIT:
	case TERM_QUOTA:
	case TERM_SET_DSCP:
	case TERM_VERDICT:
	case TERM_RETURN:
	case TERM_CONTINUE:
		break;
	}
	return 0;
}

static unsigned int chain_effects(struct pass *pass, uint32_t chain)
{
	const struct policy *policy = pass->policy;
	struct chain_survey *survey = &pass->survey.chains[chain];

	if (survey->has_effects)
		return survey->effects;
	survey->has_effects = true;
	vec_for_each(rule, &policy->chains.at[chain].rules)
		for (uint32_t i = 0; i < rule->terms.count; i++)
			survey->effects |=
				term_effects(pass, &policy->terms.at[rule->terms.first + i]);
	return survey->effects;
}

int survey_take(struct pass *pass)
{
	const struct policy *policy = pass->policy;
	struct survey *survey = &pass->survey;

	survey->sets = arena_new(&pass->scratch, struct set_survey, policy->sets.count + 1);
	survey->chains = arena_new(&pass->scratch, struct chain_survey, policy->chains.count + 1);
	if (!survey->sets || !survey->chains)
		return -ENOMEM;
	for (uint32_t i = 0; i < policy->chains.count; i++) {
		survey->chains[i].returns = chain_returns(policy, &policy->chains.at[i]);
		survey->chains[i].only_drops = chain_only_drops(survey, policy, i);
		if (policy->chains.at[i].type == CHAIN_NAT)
			mark_nat_chain(pass, i);
	}
	vec_for_each(chain, &policy->chains)
		if (!policy->tables.at[chain->table].dormant)
			vec_for_each(rule, &chain->rules)
				survey_rule(pass, chain, rule);
	for (uint32_t i = 0; i < policy->chains.count; i++)
		chain_effects(pass, i);
	if (pass->host && pass->host->has_automatic_helpers)
		survey->expected = EXPECTS_TCP | EXPECTS_UDP;
	return 0;
}
