/* The copy joins a policy as nftables commands, just as an update does. Later updates read it back
 * from the same text. */
#include "loader/offload/copy.h"

#include "compiler/base/digest.h"
#include "compiler/formats/vocabulary.h"
#include "compiler/metadata/metadata.h"
#include "compiler/model/offloaded.h"

#define TEXT_NAME "(the copy of the firewall)"
/* Counters are shown by the name of their chain alone. */
#define CHAIN_PREFIX "offload-"

struct printing {
	struct copy *copy;
	size_t counted; /* .places covers the lines that end before this offset */
};

struct handles {
	struct arena arena;
	VEC(uint32_t) spare;
};

void copy_free(struct copy *copy)
{
	firewall_snapshot_free(&copy->firewall);
	text_free(&copy->text);
	*copy = (struct copy){ 0 };
}

static int name_prefix(struct policy *policy, const char **name, const char *prefix)
{
	AUTO_TEXT struct text longer = { 0 };

	text_printf(&longer, "%s%s", prefix, *name ?: "none");
	*name = longer.failed ? NULL : arena_strndup(&policy->arena, longer.at, longer.length);
	return *name ? 0 : -ENOMEM;
}

static int names_prefix(struct policy *policy)
{
	vec_for_each(table, &policy->tables)
		TRY(name_prefix(policy, &table->name, OFFLOADED_PREFIX));
	vec_for_each(chain, &policy->chains)
		TRY(name_prefix(policy, &chain->name, CHAIN_PREFIX));
	return 0;
}

static void place_note(void *context, UNUSED const struct chain *chain, const struct rule *rule,
		       size_t offset, UNUSED size_t body_length)
{
	struct printing *printing = context;
	struct copy *copy = printing->copy;

	for (; !copy->text.failed && printing->counted < offset; printing->counted++)
		if (copy->text.at[printing->counted] == '\n' &&
		    vec_push(&copy->firewall.policy.arena, &copy->places, rule->place))
			copy->text.failed = true;
}

int copy_make(struct copy *copy, struct prefilter_options options, bool reject_as_drop,
	      struct diag *diag)
{
	struct policy *policy = &copy->firewall.policy;
	struct compile_options compiling = { .conntrack = options.conntrack };

	options.host = &copy->firewall.host;
	if (reject_as_drop)
		policy_drop_rejected(policy);
	TRY(policy_prefilter(policy, &options, &compiling, &copy->summary, diag));
	if (names_prefix(policy))
		return diag_no_memory(diag);
	policy_print(policy, &copy->text,
		     &(struct print_observer){ place_note, &(struct printing){ copy } });
	if (copy->text.failed)
		return diag_no_memory(diag);
	copy->digest = digest_add(0, copy->text.at, copy->text.length);
	return 0;
}

static void handles_free(struct handles *handles)
{
	arena_free(&handles->arena);
}

static int old_copy_remove(struct policy *policy, struct handles *handles, struct diag *diag)
{
	AUTO_TEXT struct text commands = { 0 };

	vec_for_each(chain, &policy->chains)
		vec_for_each(rule, &chain->rules)
			if (chain_is_offloaded(policy, chain) &&
			    vec_push(&handles->arena, &handles->spare, rule->handle))
				return diag_no_memory(diag);
	vec_for_each(table, &policy->tables)
		if (table_is_offloaded(policy, table - policy->tables.at))
			text_printf(&commands, "delete table %s %s\n",
				    symbol_name(family_symbols, table->family), table->name);
	return commands_apply_quietly(policy, TEXT_NAME, &commands, diag);
}

/* New rules take the handles of the old copy, or a busy firewall would use up all that there are.
 */
static void rules_settle(const struct copy *copy, struct policy *policy,
			 const struct handles *handles)
{
	size_t n_taken = 0;

	vec_for_each(chain, &policy->chains) {
		if (!chain_is_offloaded(policy, chain))
			continue;
		vec_for_each(rule, &chain->rules) {
			/* Lines count from 1, and the first holds no rule. */
			if (rule->place.line - 2 < copy->places.count)
				rule->place = copy->places.at[rule->place.line - 2];
			rule->handle = n_taken < handles->spare.count ?
					       handles->spare.at[n_taken++] :
					       ++policy->last_handle;
		}
	}
}

int copy_join(const struct copy *copy, struct policy *policy, struct diag *diag)
{
	CLEANUP(handles_free) struct handles handles = { 0 };
	const uint32_t last_handle = policy->last_handle;

	TRY(old_copy_remove(policy, &handles, diag));
	TRY(commands_apply_quietly(policy, TEXT_NAME, &copy->text, diag));
	policy->last_handle = last_handle;
	rules_settle(copy, policy, &handles);
	/* No element of the copy may be carried over to another. */
	vec_for_each(set, &policy->sets)
		if (table_is_offloaded(policy, set->table))
			set->added.count = 0;
	policy_renumber(policy);
	return 0;
}
