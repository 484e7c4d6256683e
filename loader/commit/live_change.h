/* Adds or deletes elements of a running live set, one at a time and with no compile. */
#pragma once

#include "loader/commit/transaction.h"

/* @set belongs to the transaction, and has a dynset. @listed holds the elements, and no
 * intervals. */
int live_set_change(struct transaction *transaction, const struct set *set,
		    const struct set *listed, bool adds, struct diag *diag);
