/* A packet is certain to be dropped if any one base chain is certain to drop it. So each base chain
 * of the firewall, called the judge while it is translated, gives up to three base chains of the
 * filter, one per view. Each begins with guards that accept the packets outside its view, and those
 * that an earlier chain may alter or divert. */
#include "compiler/prefilter/prefilter.h"

#include "compiler/base/text.h"
#include "compiler/prefilter/pass.h"

void policy_drop_rejected(struct policy *policy)
{
	vec_for_each(term, &policy->terms)
		if (term->kind == TERM_UNSUPPORTED &&
		    policy->unsupported_terms.at[term->unsupported].kind == UNSUPPORTED_REJECT)
			*term = (struct term){ .kind = TERM_VERDICT, .verdict = VERDICT_DROP };
}

/* If the chain ends by accepting, removes the rules after the last one that may drop. */
static void trim(const struct pass *pass, struct variant *body)
{
	body->policy = body->returns ? pass->translated_chain->policy : VERDICT_ACCEPT;
	for (; body->policy == VERDICT_ACCEPT && body->drafts.count; body->drafts.count--) {
		const struct term *last = draft_verdict(&body->drafts.at[body->drafts.count - 1]);

		if (term_is_jump(last) ?
			    pass->variants.at[last->chain].drops :
			    last->kind == TERM_VERDICT && last->verdict == VERDICT_DROP)
			break;
	}
}

/* Adds the judge's base chain for @view, if it can drop and has one of the @needed reliances, or
 * @needed is 0. Returns its reliances, or a negative errno. */
static int add_view(struct pass *pass, enum view view, unsigned int needed)
{
	static const char *const suffixes[] = { [VIEW_SYN] = "syn", [VIEW_FRAGMENT] = "fragments" };
	struct variant watchers = { 0 }, whole = { 0 }, *body;
	int index, guarded;

	pass->view = view;
	pass->base = pass->translated_chain;
	index = variant_of_base(pass);
	TRY(index);
	body = &pass->variants.at[index];
	trim(pass, body);
	if (body->policy == VERDICT_ACCEPT && !body->drafts.count)
		return 0;
	guarded = guard_earlier_chains(pass, &watchers);
	TRY(guarded);
	if (!guarded)
		return loss_note(pass, "too many tables come first that may alter or take a packet",
				 pass->translated_chain->place);
	body = &pass->variants.at[index]; /* the array may have moved */
	body->reliances |= watchers.reliances;
	if (needed && !(body->reliances & needed))
		return 0;
	TRY(guard_view(pass, &whole, body->reliances));
	vec_for_each(filter_rule, &watchers.drafts)
		TRY(vec_push(&pass->scratch, &whole.drafts, *filter_rule));
	vec_for_each(filter_rule, &body->drafts)
		TRY(vec_push(&pass->scratch, &whole.drafts, *filter_rule));
	body->drafts = whole.drafts;
	body->suffix = suffixes[view];
	body->is_base = true;
	return (int)body->reliances;
}

/* Returns 1 if packets of an existing connection may bypass the judge, or reach it altered. */
static int connections_may_stray(struct pass *pass)
{
	const struct survey *survey = &pass->survey;
	const char *cause;

	pass->view = VIEW_WHOLE;
	if (survey->offload && pass->translated_chain->hook != HOOK_INGRESS) {
		cause = "packets of known connections, which a flowtable may take past the chains";
		return loss_note(pass, cause, survey->offload->place) ?: 1;
	}
	if (survey->nat && runs_after(pass->policy, pass->translated_chain, PRIORITY_DSTNAT - 1)) {
		cause = "packets of known connections, which NAT may give other addresses and routes";
		return loss_note(pass, cause, survey->nat->place) ?: 1;
	}
	return 0;
}

static int add_judge(struct pass *pass, bool syn_is_new)
{
	const int strays = connections_may_stray(pass);

	TRY(strays);
	if (!strays) {
		const int reliances = add_view(pass, VIEW_WHOLE, 0);

		TRY(reliances);
		if (reliances & RELIES_ON_WHOLE)
			TRY(add_view(pass, VIEW_FRAGMENT, 0));
	}
	if (syn_is_new && runs_after(pass->policy, pass->translated_chain, PRIORITY_CONNTRACK))
		TRY(add_view(pass, VIEW_SYN, strays ? 0 : RELIES_ON_STATE));
	return 0;
}

/* Whether the chain meets every arriving packet of its family that gets as far as its hook. */
static bool can_judge(const struct policy *policy, const struct chain *chain)
{
	const struct table *table = &policy->tables.at[chain->table];

	return chain->hook != HOOK_NONE && chain->hook <= HOOK_FORWARD && !table->dormant &&
	       table->family != TABLE_BRIDGE && table->family != TABLE_ARP &&
	       chain->type != CHAIN_NAT;
}

static bool is_judge(const struct policy *policy, const struct chain *chain,
		     const struct compile_options *options)
{
	if (!can_judge(policy, chain))
		return false;
	for (size_t i = 0; i < options->n_chains; i++)
		if (chain->name && !strcmp(chain->name, options->chains[i]))
			return true;
	return !options->n_chains && chain->hook != HOOK_FORWARD;
}

static unsigned int hooks_judged(const struct policy *policy, const struct compile_options *options)
{
	unsigned int hooks = 0;

	vec_for_each(chain, &policy->chains)
		if (is_judge(policy, chain, options))
			hooks |= 1u << chain->hook;
	return hooks;
}

static int check_choice(const struct policy *policy, const struct compile_options *options,
			struct diag *diag)
{
	const unsigned int hooks = hooks_judged(policy, options);
	AUTO_TEXT struct text known = { 0 };

	if (hooks & 1u << HOOK_INPUT && hooks & 1u << HOOK_FORWARD)
		return diag_fail(diag, -EINVAL,
				 "a packet meets an input chain or a forward chain, never both" HELP
				 "choose one of them, and give its destinations with --local");
	vec_for_each(chain, &policy->chains)
		if (chain->name && can_judge(policy, chain))
			text_printf(&known, "%s%s", known.length ? ", " : "", chain->name);
	for (size_t i = 0; i < options->n_chains; i++)
		if (!hooks_judged(policy, &(struct compile_options){ .chains = options->chains + i,
								     .n_chains = 1 }))
			return diag_fail(diag, -EINVAL,
					 "no base chain '%s' filters arriving packets" HELP "%s%s",
					 options->chains[i],
					 known.at ? "choose one of: " : "leave out --chain",
					 known.at ?: "");
	return 0;
}

static void state_assumptions(unsigned int hooks, bool syn_is_new,
			      const struct compile_options *options, struct diag *diag)
{
	const char *route = hooks & 1u << HOOK_FORWARD ? "forwarded" : "for this host";
	char routing[128] = "";

	if (hooks & (1u << HOOK_INPUT | 1u << HOOK_FORWARD))
		snprintf(routing, sizeof(routing),
			 options->n_local_prefixes ? "\n  every packet to a --local address is %s" :
						     "\n  every packet is %s; --local narrows that",
			 route);
	diag_warn(
		diag, NULL,
		"the prefilter assumes that:%s%s"
		"\n  the firewall stays loaded, and this file holds all its tables and set elements"
		"\n  only DHCP needs the frames that packet sockets get before the firewall"
		"\n  it knows an untagged frame's interface by the name that XDP does"
		"\n  its logs, counters, limits and 'recent' lists can do without what is dropped here",
		syn_is_new ? "\n  a TCP SYN without ACK, FIN or RST is in state NEW" : "", routing);
}

/* A policy needs a base chain, and --local needs one that sees IP. The options name the chains,
 * since by default an ingress chain would exclude the others. */
static int point_options_at_result(struct pass *pass, struct compile_options *options,
				   struct place place)
{
	struct policy *policy = pass->policy;
	VEC(const char *) names = { 0 };
	bool sees_ip = false;

	vec_for_each(chain, &policy->chains)
		sees_ip |= policy->tables.at[chain->table].family != TABLE_NETDEV;
	if (!policy->chains.count || (!sees_ip && options->n_local_prefixes))
		TRY(builder_begin_bare_list(&pass->builder, place));
	vec_for_each(chain, &policy->chains)
		if (chain->hook != HOOK_NONE)
			TRY(vec_push(&policy->arena, &names, chain->name));
	options->chains = names.at;
	options->n_chains = names.count;
	/* The firewall may accept a frame that xdpcls cannot parse. */
	options->malformed = options->malformed ?: VERDICT_ACCEPT;
	return 0;
}

static int run(struct pass *pass, bool syn_is_new, struct compile_options *options)
{
	struct policy *policy = pass->policy;
	struct diag *diag = pass->builder.diag;
	const uint32_t n_rules = policy->n_rules;
	const unsigned int hooks = hooks_judged(policy, options);
	const struct place place =
		policy->chains.count ? policy->chains.at->place : (struct place){ "", 1 };
	int drops;

	TRY(survey_take(pass));
	vec_for_each(chain, &policy->chains) {
		pass->translated_chain = chain;
		if (is_judge(policy, chain, options) &&
		    (chain->rules.count || chain->policy == VERDICT_DROP))
			TRY(add_judge(pass, syn_is_new));
	}
	TRY(output_write(pass));
	policy->n_guards = policy->n_rules - n_rules;
	drops = report_losses(pass, n_rules);
	TRY(drops);
	if (drops)
		state_assumptions(hooks, syn_is_new, options, diag);
	else if (!syn_is_new && pass->losses.count)
		diag_warn(diag, NULL,
			  "--prefilter=syn may drop more: it takes a TCP SYN to be NEW");
	return point_options_at_result(pass, options, place);
}

int policy_prefilter(struct policy *policy, const struct prefilter_options *prefilter,
		     struct compile_options *options, struct prefilter_summary *summary,
		     struct diag *diag)
{
	struct pass pass = { .builder = { policy, diag }, .policy = policy };
	int status;

	TRY(check_choice(policy, options, diag));
	if (summary)
		*summary = (struct prefilter_summary){ .n_rules = policy->n_rules };
	status = run(&pass, prefilter->syn_is_new, options);
	arena_free(&pass.scratch);
	return status == -ENOMEM ? diag_no_memory(diag) : status;
}
