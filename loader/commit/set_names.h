/* Finds and refuses the sets that commands name. */
#pragma once

#include "compiler/model/offloaded.h"

/* Only packets change a meter, and only its follower the copy of a firewall. */
static inline bool set_answers_to(const struct policy *policy, const struct set *set,
				  const char *name)
{
	return set->name && !set->is_meter && !strcmp(set->name, name) &&
	       !table_is_offloaded(policy, set->table);
}

static inline int refuse_unknown_set(const char *name, struct diag *diag)
{
	return diag_fail(diag, -EINVAL,
			 "the running policy has no set '%s'" HELP "'xdpcls list' shows its sets",
			 name);
}

static inline int refuse_constant_set(const struct set *set, struct diag *diag)
{
	return diag_fail(diag, -EINVAL, "set '%s' is constant" HELP "load it without that flag",
			 set->name);
}
