/* Decides which base chains run after an update.
 *
 * The compile options choose chains by name or by hook. Unchanged, they could leave out a chain
 * that the update adds, or load it in place of a running one. So the options are adjusted: running
 * chains keep running, and a new chain on the ingress, prerouting or input hook joins them. */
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
/* Changes @options to select the chains that must run in the updated @policy. The names are kept in
 * the policy's arena. Refuses the update if no options can select exactly those chains. */
int loaded_chains_follow(struct loaded_chains *before, struct policy *policy,
			 struct compile_options *options, struct diag *diag);
void loaded_chains_free(struct loaded_chains *before);
