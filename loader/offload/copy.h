/* Makes the copy of a firewall, and puts it in a policy after the user's own rules. */
#pragma once

#include "compiler/prefilter/prefilter.h"
#include "loader/firewall/firewall.h"

/* Starts zeroed. With no .text it stands for no copy. */
struct copy {
	struct firewall_snapshot firewall; /* its policy is the prefilter's output */
	struct prefilter_summary summary;
	struct text text;
	u128 digest;		  /* of the text */
	VEC(struct place) places; /* by line of the text: where the firewall has that rule */
};

void copy_free(struct copy *copy);

/* Fills in @copy from its .firewall. */
int copy_make(struct copy *copy, struct prefilter_options options, bool reject_as_drop,
	      struct diag *diag);

/* Replaces any copy that @policy has. The policy borrows from @copy. */
int copy_join(const struct copy *copy, struct policy *policy, struct diag *diag);
