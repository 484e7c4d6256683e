#include "compiler/model/synproxy.h"

#include <errno.h>
#include <stdio.h>

#define for_each_term_of_chain(term, policy, chain)                              \
	vec_for_each(rule, &(chain)->rules)                                      \
		for (struct term *term = (policy)->terms.at + rule->terms.first; \
		     term != (policy)->terms.at + rule->terms.first + rule->terms.count; term++)

static bool has_own_synproxy(const struct policy *policy)
{
	vec_for_each(chain, &policy->chains)
		for_each_term_of_chain(
			term, policy,
			chain) if (term->kind == TERM_SYNPROXY &&
				   !synproxy_is_copied(
					   &policy->synproxies.at[term->synproxy])) return true;
	return false;
}

void notracks_settle(struct policy *policy, bool for_prefilter)
{
	bool runs;

	if (!policy->unsupported_terms.count)
		return;
	runs = !for_prefilter && has_own_synproxy(policy);
	vec_for_each(term, &policy->terms)
		if (term->kind == TERM_NOTRACK ||
		    (term->kind == TERM_UNSUPPORTED && runs &&
		     policy->unsupported_terms.at[term->unsupported].kind == UNSUPPORTED_NOTRACK))
			term->kind = runs ? TERM_NOTRACK : TERM_UNSUPPORTED;
}

/* Returns the index of the copy with these options in @table, which it adds if there is none. */
static int copy_find(struct policy *policy, struct synproxy wanted, uint32_t table)
{
	char name[sizeof(COPIED_SYNPROXY_PREFIX) + 16];

	vec_for_each(copy, &policy->synproxies)
		if (copy->table == table &&
		    !memcmp(&copy->options, &wanted.options, sizeof(wanted.options)))
			return (int)(copy - policy->synproxies.at);
	snprintf(name, sizeof(name), COPIED_SYNPROXY_PREFIX "%u_%u_%u", wanted.options.mss,
		 wanted.options.wscale, wanted.options.flags);
	wanted.name = arena_strndup(&policy->arena, name, strlen(name));
	wanted.table = table;
	if (!wanted.name || vec_push(&policy->arena, &policy->synproxies, wanted))
		return -ENOMEM;
	return (int)policy->synproxies.count - 1;
}

int synproxies_name_as_copied(struct policy *policy)
{
	const struct synproxy *originals = policy->synproxies.at;

	memset(&policy->synproxies, 0, sizeof(policy->synproxies));
	vec_for_each(chain, &policy->chains) {
		for_each_term_of_chain(term, policy, chain)
		{
			int index;

			if (term->kind != TERM_SYNPROXY)
				continue;
			index = copy_find(policy, originals[term->synproxy], chain->table);
			TRY(index);
			term->synproxy = index;
		}
	}
	return 0;
}
