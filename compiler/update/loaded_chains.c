#include "compiler/update/loaded_chains.h"

#include "compiler/scope/scope.h"

enum chain_state {
	WAS_THERE = 1,
	WAS_LOADED = 2,
	WAS_ELIGIBLE = 4,
	WAS_DORMANT = 8,
};

struct base_chain {
	const struct chain *chain;
	uint32_t before; /* of enum chain_state */
	bool must_run;
};

struct choice {
	const struct policy *policy;
	VEC(struct base_chain) bases;
};

void loaded_chains_free(struct loaded_chains *before)
{
	arena_free(&before->arena);
}

static const struct table *table_of(const struct policy *policy, const struct chain *chain)
{
	return &policy->tables.at[chain->table];
}

static uint32_t *state_of(struct loaded_chains *before, const struct policy *policy,
			  const struct chain *chain)
{
	const struct table *table = table_of(policy, chain);
	const u128 place =
		digest_add(chain->hook << 8 | table->family, table->name, strlen(table->name));

	return digest_map_at(&before->arena, &before->states,
			     digest_add(place, chain->name, strlen(chain->name)));
}

static bool can_be_confined(const struct policy *policy, const struct chain *chain)
{
	return !(table_families(policy, chain->table) & FAMILY_BIT(FAMILY_OTHER));
}

int loaded_chains_note(struct loaded_chains *before, const struct policy *policy,
		       const struct compile_options *options, struct diag *diag)
{
	before->last_handle = policy->last_handle;
	vec_for_each(chain, &policy->chains) {
		uint32_t *state;

		if (!chain_is_base(chain) || chain_is_offloaded(policy, chain))
			continue;
		state = state_of(before, policy, chain);
		if (!state)
			return diag_no_memory(diag);
		*state = WAS_THERE | (scope_chooses(policy, options, chain) ? WAS_LOADED : 0) |
			 (chain_is_eligible(policy, chain) ? WAS_ELIGIBLE : 0) |
			 (table_of(policy, chain)->dormant ? WAS_DORMANT : 0);
		before->has_input |= *state & WAS_LOADED && chain->hook == HOOK_INPUT &&
				     can_be_confined(policy, chain);
	}
	return 0;
}

static bool must_run(const struct policy *policy, const struct compile_options *options,
		     const struct chain *chain, uint32_t before)
{
	/* --chain can name a chain of a dormant table. */
	if (table_of(policy, chain)->dormant)
		return before & WAS_LOADED && before & WAS_DORMANT;
	if (scope_chooses(policy, options, chain))
		return true;
	return chain_is_eligible(policy, chain) &&
	       (before & WAS_LOADED || !(before & WAS_ELIGIBLE));
}

/* Returns the first chain that @options wrongly load or leave out, or NULL. */
static const struct base_chain *misfit_of(const struct choice *choice,
					  const struct compile_options *options)
{
	vec_for_each(base, &choice->bases)
		if (scope_chooses(choice->policy, options, base->chain) != base->must_run)
			return base;
	return NULL;
}

static int options_adjust(const struct choice *choice, struct policy *policy,
			  struct compile_options *options, struct diag *diag)
{
	struct compile_options named = *options, unnamed = *options;
	VEC(const char *) names = { 0 };
	const struct base_chain *misfit;

	if (!options->n_chains && !misfit_of(choice, options))
		return 0;
	vec_for_each(base, &choice->bases) {
		named.chains = names.at;
		named.n_chains = names.count;
		if (base->must_run &&
		    (!names.count || !scope_chooses(policy, &named, base->chain)) &&
		    vec_push(&policy->arena, &names, base->chain->name))
			return diag_no_memory(diag);
	}
	named.chains = names.at;
	named.n_chains = names.count;
	unnamed.n_chains = 0;
	misfit = misfit_of(choice, &named);
	if (!misfit || !misfit_of(choice, &unnamed)) {
		*options = misfit ? unnamed : named;
		return 0;
	}
	if (!names.count)
		return diag_fail_at(
			diag, misfit->chain->place,
			"this update ends the last chain that is loaded, so chain '%s' would run in its place" HELP
			"delete that one too, or load the rules that you want",
			misfit->chain->name);
	return diag_fail_at(
		diag, misfit->chain->place,
		"chain '%s' of table '%s' must not run, but has the name of one that must" HELP
		"give the two chains different names",
		misfit->chain->name, table_of(policy, misfit->chain)->name);
}

/* Refuses an update that changes which running chains --local confines. It confines the input
 * chains, or all chains if there is no input chain. */
static int confinement_check(const struct choice *choice, const struct loaded_chains *before,
			     struct diag *diag)
{
	const struct chain *other = NULL;
	bool has_input = false;

	vec_for_each(base, &choice->bases) {
		if (!base->must_run || !can_be_confined(choice->policy, base->chain))
			continue;
		if (base->chain->hook == HOOK_INPUT)
			has_input = true;
		else if (base->before & WAS_LOADED)
			other = base->chain;
	}
	if (!other || has_input == before->has_input)
		return 0;
	return diag_fail_at(diag, other->place,
			    "%s an input chain, --local would %s chain '%s'" HELP
			    "to have that, put the change in the rule file and load it",
			    has_input ? "beside" : "without",
			    has_input ? "stop confining" : "start to confine", other->name);
}

static bool has_new_rule(const struct chain *chain, const struct loaded_chains *before)
{
	vec_for_each(rule, &chain->rules)
		if (rule->handle > before->last_handle)
			return true;
	return false;
}

/* Reports chains that start or fail to run. Without --chain, the compiler itself warns about each
 * chain that is left out. */
static int choice_report(const struct choice *choice, const struct loaded_chains *before,
			 bool was_by_name, bool is_by_name, struct diag *diag)
{
	vec_for_each(base, &choice->bases) {
		const struct chain *chain = base->chain;
		const bool is_new = !(base->before & WAS_THERE);

		if (base->must_run && base->before & WAS_ELIGIBLE && !(base->before & WAS_LOADED))
			diag_warn(diag, &chain->place, "chain '%s' was left out, and starts to run",
				  chain->name);
		if (base->must_run || !is_by_name)
			continue;
		if (is_new && was_by_name && !table_of(choice->policy, chain)->dormant &&
		    (chain->rules.count || chain->policy == VERDICT_DROP))
			return diag_fail_at(
				diag, chain->place,
				"chain '%s' would never run: an update can add base chains only on the ingress, prerouting and input hooks, and not for a bridge" HELP
				"use one of those hooks, or leave that chain to nftables",
				chain->name);
		if (is_new || base->before & WAS_LOADED || has_new_rule(chain, before))
			diag_warn(diag, &chain->place,
				  "chain '%s' is not loaded, so its rules do not run", chain->name);
	}
	return 0;
}

int loaded_chains_follow(struct loaded_chains *before, struct policy *policy,
			 struct compile_options *options, struct diag *diag)
{
	const bool was_by_name = options->n_chains;
	struct choice choice = { policy };

	vec_for_each(chain, &policy->chains) {
		const uint32_t *state;

		if (!chain_is_base(chain) || chain_is_offloaded(policy, chain))
			continue;
		state = state_of(before, policy, chain);
		if (!state ||
		    vec_push(&before->arena, &choice.bases,
			     (struct base_chain){ chain, *state,
						  must_run(policy, options, chain, *state) }))
			return diag_no_memory(diag);
	}
	TRY(options_adjust(&choice, policy, options, diag));
	if (options->n_local_prefixes)
		TRY(confinement_check(&choice, before, diag));
	return choice_report(&choice, before, was_by_name, options->n_chains, diag);
}
