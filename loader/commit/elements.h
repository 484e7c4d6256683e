/* Reads a set element as the command line gives it. */
#pragma once

#include "compiler/model/policy.h"

/* Fills the .n_keys ranges of @element. It may be an interval, whatever the set's flags. */
int element_parse(struct range *element, const struct policy *policy, const struct set *set,
		  const char *text, struct diag *diag);
