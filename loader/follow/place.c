/* The policy is read, updated and read again, and a local command may run between any two steps. So
 * the policy's id is recorded before each read, and a different id causes another read. */
#include "loader/follow/place.h"

#include "compiler/base/digest.h"
#include "compiler/formats/vocabulary.h"
#include "compiler/metadata/metadata.h"
#include "compiler/scope/reach.h"
#include "loader/commit/begin.h"
#include "loader/commit/transaction.h"

#define for_each_place(place, policy, chain_name) \
	vec_for_each(place, &(policy)->chains)    \
		if (!strcmp((place)->name, chain_name))

/* The running policy at one moment. Starts zeroed. */
struct look {
	struct xdpcls_image *image;
	struct policy policy;
	u128 content;	  /* a digest of the rules in the chain and its helper chains, or 0 */
	size_t n_matches; /* how many of them match a route, and so have its comment */
};

#define AUTO_LOOK CLEANUP(look_free)

static bool is_further_chain(const char *name, const char *followed)
{
	return !strncmp(name, followed, strlen(followed)) &&
	       name[strlen(followed)] == *FLOW_CHAIN_JOINT;
}

static bool leads_to(const struct term *term, uint32_t chain)
{
	return term_is_jump(term) && term->chain == chain;
}

static bool is_jumped_to(const struct policy *policy, uint32_t index)
{
	vec_for_each(chain, &policy->chains)
		vec_for_each(rule, &chain->rules)
			for_each_term(term, policy, rule)
				if (leads_to(term, index))
					return true;
	vec_for_each(set, &policy->sets)
		vec_for_each(data, &set->data)
			if (leads_to(&data->verdict, index))
				return true;
	return false;
}

static int place_check(const struct policy *policy, const struct chain *place, struct diag *diag)
{
	if (!is_jumped_to(policy, place - policy->chains.at))
		return diag_fail(
			diag, -EINVAL,
			"no rule jumps to chain '%s', so routes would do nothing there" HELP
			"make it a regular chain, and put 'jump %s' where the routes should act",
			place->name, place->name);
	vec_for_each(rule, &place->rules)
		if (!rule->comment ||
		    strncmp(rule->comment, FLOW_COMMENT_LEAD, strlen(FLOW_COMMENT_LEAD)) != 0)
			return diag_fail(
				diag, -EINVAL,
				"chain '%s' has a local rule, which routes would replace" HELP
				"move the rule before or after the jump",
				place->name);
	return 0;
}

static struct flow_versions versions_of(const struct policy *policy, const struct chain *place)
{
	const enum table_family family = policy->tables.at[place->table].family;

	return (struct flow_versions){ .ipv4 = family != TABLE_IP6, .ipv6 = family != TABLE_IP };
}

static int places_check(const struct policy *policy, const char *name, struct flow_versions *seen,
			struct diag *diag)
{
	*seen = (struct flow_versions){ 0 };
	for_each_place(place, policy, name) {
		TRY(place_check(policy, place, diag));
		seen->ipv4 |= versions_of(policy, place).ipv4;
		seen->ipv6 |= versions_of(policy, place).ipv6;
	}
	if (seen->ipv4 || seen->ipv6)
		return 0;
	return diag_fail(diag, -ENOENT,
			 "the policy has no chain '%s' for the routes" HELP
			 "load one with 'chain %s { }' and 'jump %s', or name another with --chain",
			 name, name, name);
}

static void look_free(struct look *look)
{
	policy_free(&look->policy);
	xdpcls_image_free(look->image);
}

static int look_at_image(struct look *look, const struct followed_chain *chain,
			 struct xdpcls_diag *diag)
{
	struct xdpcls_rule rule = { .size = sizeof(rule) };

	TRY(xdpcls_running_description(chain->instance, &look->image, diag));
	for (uint32_t number = 1; xdpcls_image_rule(look->image, number, &rule); number++) {
		if (strcmp(rule.chain, chain->name) != 0 &&
		    !is_further_chain(rule.chain, chain->name))
			continue;
		look->content = digest_add(look->content, rule.text, rule.text_length);
		look->n_matches += *rule.comment != '\0';
	}
	return 0;
}

static int look_at_policy(struct look *look, struct followed_chain *chain, struct xdpcls_diag *diag)
{
	struct compile_options options;

	TRY(look_at_image(look, chain, diag));
	TRY(metadata_read(&look->policy, &options, &look->image->inner, &diag->inner));
	return places_check(&look->policy, chain->name, &chain->sees, &diag->inner);
}

int followed_chain_check(struct followed_chain *chain, struct xdpcls_diag *diag)
{
	AUTO_LOOK struct look look = { 0 };

	TRY(privilege_check(&diag->inner));
	return look_at_policy(&look, chain, diag);
}

/* Returns 0 if no policy is in force, or it cannot be read. */
static uint64_t running_policy_id(const struct followed_chain *chain)
{
	AUTO_SESSION struct session session = { 0 };
	struct diag ignored = { 0 };

	if (session_begin(&session, chain->instance, SESSION_INSPECT, &ignored))
		return 0;
	return session_gen_meta(&session).policy;
}

bool followed_chain_policy_changed(const struct followed_chain *chain)
{
	return running_policy_id(chain) != chain->policy;
}

static void place_print(struct text *emptying, struct text *filling, const struct policy *policy,
			const struct chain *place, const struct flow_routes *routes)
{
	const struct table *table = &policy->tables.at[place->table];
	char table_name[300];

	snprintf(table_name, sizeof(table_name), "%s %s",
		 symbol_name(family_symbols, table->family), table->name);
	text_printf(emptying, "flush chain %s %s\n", table_name, place->name);
	vec_for_each(chain, &policy->chains)
		if (chain->table == place->table && is_further_chain(chain->name, place->name))
			text_printf(emptying, "delete chain %s %s\n", table_name, chain->name);
	flow_chains_print(
		filling, routes,
		&(struct flow_place){ table_name, place->name, versions_of(policy, place) });
}

static size_t added_rules(const struct text *commands)
{
	size_t count = 0;

	for (const char *line = commands->at; line; line = strchr(line + 1, '\n'))
		count += !strncmp(line, "\nadd rule ", strlen("\nadd rule "));
	return count;
}

static int commit(struct followed_chain *chain, const struct text *commands, u128 wanted,
		  struct xdpcls_diag *diag)
{
	AUTO_LOOK struct look look = { 0 };
	uint64_t policy;

	TRY(instance_update(chain->instance,
			    (struct source){ "(flow routes)", commands->at, commands->length },
			    UPDATE_UNATTENDED, &diag->inner));
	policy = running_policy_id(chain);
	TRY(look_at_image(&look, chain, diag));
	if (look.n_matches != added_rules(commands))
		return 0;
	chain->policy = policy;
	chain->commands = wanted;
	chain->content = look.content;
	return 0;
}

int followed_chain_fill(struct followed_chain *chain, struct flow_routes *routes,
			struct xdpcls_diag *diag)
{
	AUTO_TEXT struct text commands = { 0 }, filling = { 0 };
	AUTO_LOOK struct look look = { 0 };
	u128 wanted;

	chain->policy = running_policy_id(chain);
	TRY(look_at_policy(&look, chain, diag));
	flow_routes_choose(routes, chain->most_routes, chain->sees);
	for_each_place(place, &look.policy, chain->name)
		place_print(&commands, &filling, &look.policy, place, routes);
	if (filling.length)
		text_add_bytes(&commands, filling.at, filling.length);
	if (commands.failed || filling.failed)
		return diag_no_memory(&diag->inner);

	wanted = filling.length ? digest_add(0, filling.at, filling.length) : 0;
	if (wanted == chain->commands && look.content == chain->content)
		return 0;
	return commit(chain, &commands, wanted, diag);
}
