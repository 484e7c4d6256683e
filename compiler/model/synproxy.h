/* What a policy's "synproxy" statements mean for the rest of it. */
#pragma once

#include <string.h>

#include "compiler/model/policy.h"

/* A synproxy whose name starts so is a copy of one in the running firewall, which has netfilter's
 * half. The name says it, so that the copy keeps its meaning as nftables text. */
#define COPIED_SYNPROXY_PREFIX "xdpcls_copy_"

static inline bool synproxy_is_copied(const struct synproxy *synproxy)
{
	return synproxy->name &&
	       !strncmp(synproxy->name, COPIED_SYNPROXY_PREFIX, strlen(COPIED_SYNPROXY_PREFIX));
}

/* nftables' recipe sends SYNs to the proxy with "notrack". XDP cannot exempt a packet from the
 * kernel's tracking, so "notrack" is unsupported unless the policy has a synproxy of its own. This
 * makes each one a TERM_NOTRACK or a TERM_UNSUPPORTED accordingly, or the latter if @for_prefilter.
 * Both kinds keep .unsupported. */
void notracks_settle(struct policy *policy, bool for_prefilter);

/* Gives every synproxy statement the name of a copy. Returns 0 or -ENOMEM. */
int synproxies_name_as_copied(struct policy *policy);
