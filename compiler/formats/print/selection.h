/* A selection names the part of a policy to print, as in "list chain inet filter input". */
#pragma once

#include "compiler/model/policy.h"

enum selected_kind {
	SELECTED_ALL,
	SELECTED_TABLE,
	SELECTED_CHAIN,
	SELECTED_SET,
	SELECTED_MAP,
	SELECTED_COUNTER,
	SELECTED_LIMIT,
	SELECTED_QUOTA,
	SELECTED_SYNPROXY,
};

/* A name that is NULL stands for any. */
struct selection {
	enum selected_kind kind;
	const char *family, *table, *name;
};

/* Reads "KIND [[FAMILY] TABLE] NAME", or a plural such as "sets [FAMILY [TABLE]]". It borrows the
 * words. */
int selection_parse(struct selection *selection, const char *const *words, size_t count,
		    struct diag *diag);
/* @only may be NULL. An object with no @name is never selected. */
bool is_selected(const struct selection *only, const struct policy *policy, enum selected_kind kind,
		 uint32_t table, const char *name);

static inline bool set_is_selected(const struct selection *only, const struct policy *policy,
				   const struct set *set)
{
	return !set->is_meter &&
	       is_selected(only, policy, set->is_map ? SELECTED_MAP : SELECTED_SET, set->table,
			   set->name);
}

/* Whether the table, or anything in it, is selected. */
bool table_has_selected(const struct selection *only, const struct policy *policy, uint32_t table);
/* Fails if @only names something that the policy lacks. */
int selection_check(const struct selection *only, const struct policy *policy, struct diag *diag);
