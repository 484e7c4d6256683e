/* Runs "add" and "del" on a live set that takes prefixes and ranges. */
#pragma once

#include "loader/commit/transaction.h"

/* Takes the arguments of live_set_change(). A refusal changes nothing. */
int live_intervals_change(struct transaction *transaction, const struct set *set,
			  const struct set *listed, bool adds, struct diag *diag);
