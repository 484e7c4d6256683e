/* Turns a firewall into a filter to run in front of it. The filter drops only what the firewall is
 * sure to drop, and passes the rest. */
#pragma once

#include "compiler/compile.h"
#include "compiler/model/host_facts.h"

#define PREFILTER_REJECT_RATE 100
#define PREFILTER_CAUSES_MAX 3

/* Zero means the default. */
struct prefilter_options {
	bool syn_is_new; /* assume that a TCP SYN is in state NEW */
	bool conntrack;	 /* the filter may look packets up in the connection table */
	/* Of the packets that the firewall rejects, this many a second pass, so that it can answer
	 * them. The rest are dropped. With 0, all pass. */
	uint32_t reject_rate;
	/* The filter is made again before this much time has passed, so a set element that lasts
	 * longer is certain to be there. With 0, nothing is known of a set that may change. */
	uint64_t lease_ms;
	/* With these, input chains judge the host's own addresses, and forward chains the rest. */
	const struct host_facts *host;
	bool quiet; /* fill in the summary, and give no warnings */
};

/* Rules whose drops the filter loses for the same reason. The strings last as long as the policy.
 */
struct prefilter_loss {
	const char *cause;
	struct place first;
	uint32_t n_rules;
};

struct prefilter_summary {
	uint32_t n_rules;	  /* of the firewall */
	uint32_t n_kept;	  /* those that the filter has in some form */
	uint32_t n_drops;	  /* those by which it drops */
	uint32_t n_rejects;	  /* those by which it drops beyond the reject rate */
	uint32_t n_synproxies;	  /* those whose SYNs it answers */
	uint32_t n_policies;	  /* base chains by whose policy it drops */
	bool looks_up;		  /* it tests the connection state */
	uint64_t first_expiry_ms; /* when the first set element that it relies on expires, or 0 */
	uint32_t n_causes;	  /* of losses; .losses has the first few */
	struct prefilter_loss losses[PREFILTER_CAUSES_MAX];
};

/* Makes every "reject" a "drop". */
void policy_drop_rejected(struct policy *policy);

/* Replaces the policy's chains with the filter's, and points @options at them. Rules keep their
 * numbers, so some numbers have no rule and some appear in several chains. Warnings report what was
 * kept and lost. @summary may be NULL. */
int policy_prefilter(struct policy *policy, const struct prefilter_options *prefilter,
		     struct compile_options *options, struct prefilter_summary *summary,
		     struct diag *diag);
