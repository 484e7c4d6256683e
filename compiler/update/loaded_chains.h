/* Which base chains run after an update.
 *
 * The compile options choose chains by name or by hook. Left alone, they would leave out a chain
 * that the update adds, or drop a running one in its favour. So the options follow the update: a
 * chain that ran goes on, and a new one on the ingress, prerouting or input hook joins it. */
#pragma once

#include "compiler/base/digest.h"
#include "compiler/model/options.h"

/* The base chains before an update. Starts zeroed. */
struct loaded_chains {
	struct arena arena;
	struct digest_map states;
	uint32_t last_handle;
	bool has_input;
};

#define AUTO_LOADED_CHAINS CLEANUP(loaded_chains_free)

int loaded_chains_note(struct loaded_chains *before, const struct policy *policy,
		       const struct compile_options *options, struct diag *diag);
/* Points @options at the chains that must run in the updated @policy, whose arena keeps the names.
 * Refuses an update for which no options say that. */
int loaded_chains_follow(struct loaded_chains *before, struct policy *policy,
			 struct compile_options *options, struct diag *diag);
void loaded_chains_free(struct loaded_chains *before);
