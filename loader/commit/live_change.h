/* Adds elements to a store that is in force, or deletes them, one at a time and with no compile. */
#pragma once

#include "loader/commit/transaction.h"

/* @set is the draft's, and has a store. @listed holds the elements, and no interval. */
int live_set_change(struct transaction *transaction, const struct set *set,
		    const struct set *listed, bool adds, struct diag *diag);
