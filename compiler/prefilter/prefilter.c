/* The filter may drop a packet if the firewall drops it on every way that it may take. walk.c finds
 * those ways, once for each kind of packet, and gives a diagram of what is safe (diagram.h).
 * chains.c lays the best of those diagrams out as chains.
 *
 * The base chains whose drops are taken over are called judges. A plain prefilter has a base chain
 * for each table and hook that has judges. One that knows the state or the host has a single one,
 * since a packet may be dropped by one judge if it is new and by another if it is invalid. */
#include "compiler/prefilter/prefilter.h"

#include "compiler/base/text.h"
#include "compiler/model/synproxy.h"
#include "compiler/prefilter/pass.h"

/* Each group walks the chains that come before its own, so more groups than this are merged. */
#define GROUPS_MAX 8

struct groups {
	struct group *at;
	size_t count, room;
};

void policy_drop_rejected(struct policy *policy)
{
	vec_for_each(term, &policy->terms)
		if (term->kind == TERM_UNSUPPORTED &&
		    policy->unsupported_terms.at[term->unsupported].kind == UNSUPPORTED_REJECT)
			*term = (struct term){ .kind = TERM_VERDICT, .verdict = VERDICT_DROP };
}

/* Whether the chain meets every arriving packet of its family that gets as far as its hook. */
static bool can_judge(const struct policy *policy, const struct chain *chain)
{
	const struct table *table = &policy->tables.at[chain->table];

	return chain->hook != HOOK_NONE && chain->hook <= HOOK_FORWARD && !table->dormant &&
	       table->family != TABLE_BRIDGE && table->family != TABLE_ARP &&
	       chain->type != CHAIN_NAT;
}

static bool is_judge(const struct pass *pass, const struct chain *chain,
		     const struct compile_options *options)
{
	if (!can_judge(pass->policy, chain))
		return false;
	for (size_t i = 0; i < options->n_chains; i++)
		if (chain->name && !strcmp(chain->name, options->chains[i]))
			return true;
	return !options->n_chains && (chain->hook != HOOK_FORWARD || pass->host);
}

static unsigned int hooks_judged(const struct pass *pass, const struct compile_options *options)
{
	unsigned int hooks = 0;

	vec_for_each(chain, &pass->policy->chains)
		if (is_judge(pass, chain, options))
			hooks |= 1u << chain->hook;
	return hooks;
}

static int check_choice(const struct pass *pass, const struct compile_options *options,
			struct diag *diag)
{
	const struct policy *policy = pass->policy;
	const unsigned int hooks = hooks_judged(pass, options);
	AUTO_TEXT struct text known = { 0 };

	if (hooks & 1u << HOOK_INPUT && hooks & 1u << HOOK_FORWARD && !pass->host)
		return diag_fail(diag, -EINVAL,
				 "a packet meets an input chain or a forward chain, never both" HELP
				 "choose one of them, and give its destinations with --local");
	vec_for_each(chain, &policy->chains)
		if (chain->name && can_judge(policy, chain))
			text_printf(&known, "%s%s", known.length ? ", " : "", chain->name);
	for (size_t i = 0; i < options->n_chains; i++)
		if (!hooks_judged(pass, &(struct compile_options){ .chains = options->chains + i,
								   .n_chains = 1 }))
			return diag_fail(diag, -EINVAL,
					 "no base chain '%s' filters arriving packets" HELP "%s%s",
					 options->chains[i],
					 known.at ? "choose one of: " : "leave out --chain",
					 known.at ?: "");
	return 0;
}

/* An input chain names the group sooner than a forward chain. */
static int lateness(const struct chain *chain)
{
	return chain->hook == HOOK_INPUT ? HOOK_FORWARD + 1 : (int)chain->hook;
}

static int group_add(struct pass *pass, struct group *group, const struct chain *judge)
{
	const enum table_family family = family_of(pass->policy, judge);

	group->family = !group->last || group->family == family ? family : TABLE_INET;
	group->families |= table_families(pass->policy, judge->table);
	if (!group->last || lateness(judge) > lateness(group->last) ||
	    (judge->hook == group->last->hook && judge->rules.count > group->last->rules.count))
		group->last = judge;
	return vec_push(&pass->scratch, &group->judges, judge - pass->policy->chains.at);
}

/* Returns the number of groups past the ingress hook, where each judge has devices of its own. */
static int find_groups(struct pass *pass, const struct compile_options *options, bool merges,
		       struct groups *groups)
{
	struct digest_map known = { 0 };

	TRY(vec_reserve(&pass->scratch, groups, 1));
	vec_for_each(chain, &pass->policy->chains) {
		const bool is_alone = chain->hook == HOOK_INGRESS;
		uint32_t none = 0, *index = &none;

		if (!is_judge(pass, chain, options) ||
		    (!chain->rules.count && chain->policy != VERDICT_DROP))
			continue;
		if (!is_alone)
			index = digest_map_at(
				&pass->scratch, &known,
				digest_of_number(
					merges ? 0 : (uint64_t)chain->table << 8 | chain->hook));
		if (!index)
			return -ENOMEM;
		if (!*index) {
			TRY(vec_push(&pass->scratch, groups,
				     (struct group){ .is_merged = merges && !is_alone }));
			*index = groups->count;
		}
		TRY(group_add(pass, &groups->at[*index - 1], chain));
	}
	return (int)known.count;
}

/* A view that needs a lookup serves only where one that needs less does no better. */
static node_id walk_views(struct pass *pass)
{
	struct diagram *diagram = &pass->diagram;
	node_id whole = walk_view(pass, VIEW_WHOLE);

	if (pass->group->last->hook != HOOK_INGRESS && pass->options->syn_is_new)
		whole = diagram_best(diagram, whole, walk_view(pass, VIEW_SYN));
	if (pass->group->last->hook != HOOK_INGRESS && pass->options->conntrack) {
		const node_id unanswered = walk_view(pass, VIEW_UNANSWERED);
		const node_id miss = walk_view(pass, VIEW_MISS);

		whole = diagram_best(diagram, whole, diagram_best(diagram, unanswered, miss));
	}
	return guard_walks(pass, guard_fragments(pass, walk_view(pass, VIEW_FRAGMENT), whole));
}

static int translate_group(struct pass *pass, const struct group *group)
{
	struct draft draft = { 0 };
	node_id root;

	pass->group = group;
	pass->reliances = 0;
	pass->diagram.gave_up = false;
	TRY(path_find(pass));
	root = walk_views(pass);
	if (root != NODE_PASS) {
		TRY(draft_chains(pass, root, &draft));
		TRY(output_add(pass, &draft));
		summary_count(pass, &draft);
	}
	if (pass->diagram.gave_up)
		loss_add(pass, "packets that have too many ways through the chains",
			 group->last->place);
	return pass->diagram.no_memory ? -ENOMEM : 0;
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

static int prepare(struct pass *pass)
{
	const struct policy *policy = pass->policy;

	pass->summary.n_rules = policy->n_rules;
	pass->uses = arena_new(&pass->scratch, uint8_t, policy->n_rules + 1);
	pass->ranks = arena_new(&pass->scratch, uint32_t *, policy->chains.count + 1);
	pass->of_maps = arena_new(&pass->scratch, struct branches *, policy->sets.count + 1);
	if (!pass->uses || !pass->ranks || !pass->of_maps)
		return -ENOMEM;
	TRY(diagram_init(&pass->diagram, policy, &pass->scratch));
	TRY(survey_take(pass));
	if (pass->options->lease_ms)
		sets_freeze(pass);
	if (pass->host)
		TRY(addresses_find(pass));
	return output_begin(pass);
}

static int run(struct pass *pass, struct compile_options *options)
{
	struct policy *policy = pass->policy;
	const unsigned int hooks = hooks_judged(pass, options);
	const struct place place =
		policy->chains.count ? policy->chains.at->place : (struct place){ "", 1 };
	struct groups groups = { 0 };
	int count;

	TRY(prepare(pass));
	count = find_groups(pass, options,
			    pass->options->conntrack || pass->options->reject_rate || pass->host,
			    &groups);
	TRY(count);
	if (count > GROUPS_MAX) {
		if (!pass->options->quiet)
			diag_warn(
				pass->builder.diag, NULL,
				"the firewall has too many tables to keep apart, so the prefilter moves their rules and sets into one");
		groups.count = 0;
		TRY(find_groups(pass, options, true, &groups));
	}
	vec_for_each(group, &groups)
		TRY(translate_group(pass, group));
	output_end(pass);
	TRY(synproxies_name_as_copied(policy));
	policy->n_guards = policy->n_rules - pass->summary.n_rules;
	report(pass, options, hooks);
	options->conntrack |= pass->summary.looks_up;
	return point_options_at_result(pass, options, place);
}

int policy_prefilter(struct policy *policy, const struct prefilter_options *prefilter,
		     struct compile_options *options, struct prefilter_summary *summary,
		     struct diag *diag)
{
	struct pass pass = { .builder = { policy, diag },
			     .policy = policy,
			     .options = prefilter,
			     .host = prefilter->host };
	int status;

	TRY(check_choice(&pass, options, diag));
	status = run(&pass, options);
	if (summary)
		*summary = pass.summary;
	arena_free(&pass.scratch);
	return status == -ENOMEM ? diag_no_memory(diag) : status;
}
