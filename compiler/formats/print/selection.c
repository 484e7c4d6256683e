#include "compiler/formats/print/selection.h"

#include "compiler/formats/vocabulary.h"

#define FORMS "write, for example, table filter, chain input, set inet filter bans, or sets"

static const struct symbol singulars[] = {
	{ "table", SELECTED_TABLE },
	{ "chain", SELECTED_CHAIN },
	{ "set", SELECTED_SET },
	{ "map", SELECTED_MAP },
	{ "counter", SELECTED_COUNTER },
	{ "limit", SELECTED_LIMIT },
	{ "synproxy", SELECTED_SYNPROXY },
	{ "quota", SELECTED_QUOTA },
	{ NULL },
};

static const struct symbol plurals[] = {
	{ "ruleset", SELECTED_ALL },
	{ "tables", SELECTED_TABLE },
	{ "chains", SELECTED_CHAIN },
	{ "sets", SELECTED_SET },
	{ "maps", SELECTED_MAP },
	{ "counters", SELECTED_COUNTER },
	{ "limits", SELECTED_LIMIT },
	{ "quotas", SELECTED_QUOTA },
	{ NULL },
};

int selection_parse(struct selection *selection, const char *const *words, size_t count,
		    struct diag *diag)
{
	const struct symbol *one, *kind, *family;
	size_t next = 1;

	*selection = (struct selection){ SELECTED_ALL };
	if (!count)
		return 0;
	one = symbol_find(singulars, word_of(words[0]));
	kind = one ?: symbol_find(plurals, word_of(words[0]));
	if (!kind)
		return diag_fail(diag, -EINVAL, "cannot list '%s'" HELP FORMS, words[0]);
	if (one && count == 1)
		return diag_fail(diag, -EINVAL, "the %s needs a name" HELP FORMS, one->name);
	selection->kind = kind->value;
	if (one)
		*(one->value == SELECTED_TABLE ? &selection->table : &selection->name) =
			words[--count];
	/* One word before an object's name is its table, whatever that is called. */
	family = next + !!selection->name < count ?
			 symbol_find(family_symbols, word_of(words[next])) :
			 NULL;
	if (family) {
		selection->family = family->name;
		next++;
	}
	if (next < count && !selection->table)
		selection->table = words[next++];
	if (next < count)
		return diag_fail(diag, -EINVAL,
				 "expected a family, a table and a name, found '%s'" HELP FORMS,
				 words[family ? next : 1]);
	return 0;
}

static bool fits(const char *wanted, const char *name)
{
	return !wanted || !strcmp(wanted, name);
}

bool is_selected(const struct selection *only, const struct policy *policy, enum selected_kind kind,
		 uint32_t table, const char *name)
{
	const struct table *owner;

	if (!only || !name)
		return name;
	owner = &policy->tables.at[table];
	if (!fits(only->table, owner->name) ||
	    !fits(only->family, symbol_name(family_symbols, owner->family)))
		return false;
	/* One table comes with all that it holds, and "tables" with nothing. */
	if (only->kind == SELECTED_ALL || (only->kind == SELECTED_TABLE && only->table))
		return true;
	return kind == only->kind && fits(only->name, name);
}

#define ANY_SELECTED(only, policy, kind, owner, pool)                                      \
	({                                                                                 \
		bool found = false;                                                        \
		vec_for_each(each, &(policy)->pool)                                        \
			found |= each->table == (owner) &&                                 \
				 is_selected(only, policy, kind, each->table, each->name); \
		found;                                                                     \
	})

bool table_has_selected(const struct selection *only, const struct policy *policy, uint32_t table)
{
	if (is_selected(only, policy, SELECTED_TABLE, table, policy->tables.at[table].name))
		return true;
	vec_for_each(set, &policy->sets)
		if (set->table == table && set_is_selected(only, policy, set))
			return true;
	return ANY_SELECTED(only, policy, SELECTED_CHAIN, table, chains) ||
	       ANY_SELECTED(only, policy, SELECTED_COUNTER, table, counters) ||
	       ANY_SELECTED(only, policy, SELECTED_LIMIT, table, limits) ||
	       ANY_SELECTED(only, policy, SELECTED_QUOTA, table, quotas) ||
	       ANY_SELECTED(only, policy, SELECTED_SYNPROXY, table, synproxies);
}

int selection_check(const struct selection *only, const struct policy *policy, struct diag *diag)
{
	const struct selection wanted =
		only->name ? *only :
			     (struct selection){ SELECTED_TABLE, only->family, only->table };
	const char *kind = symbol_name(singulars, wanted.kind);

	for (uint32_t table = 0; table < policy->tables.count; table++)
		if (table_has_selected(&wanted, policy, table))
			return 0;
	if (!only->name && !only->table)
		return 0;
	return diag_fail(diag, -EINVAL,
			 "the running policy has no %s '%s'%s" HELP
			 "'xdpcls list %s' shows what it has",
			 kind, only->name ?: only->table,
			 only->family || (only->name && only->table) ? " there" : "",
			 symbol_name(plurals, wanted.kind) ?: "ruleset");
}
