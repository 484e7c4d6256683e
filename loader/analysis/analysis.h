/* Types and helpers shared by the public analysis calls. */
#pragma once

#include "compiler/analysis/analysis.h"
#include "loader/api/handles.h"

struct xdpcls_rules {
	struct policy policy;
	struct compile_options options;
	struct image image; /* the image that they were read from, if they own it */
};

/* An analysis, as a caller asked for it. */
struct analysis_run {
	struct analysis analysis;
	struct xdpcls_analysis_opts opts; /* with the defaults filled in */
};

#define AUTO_INQUIRY CLEANUP(inquiry_free)

/* @after is NULL except for a diff. @opts fills in the rest of @options. Sets @analysis_run even if
 * it fails. */
int inquiry_start(struct analysis_run **analysis_run, const struct xdpcls_rules *rules,
		  const struct xdpcls_rules *after, struct analysis_options options,
		  const struct xdpcls_analysis_opts *opts, struct diag *diag);
void inquiry_free(struct analysis_run **analysis_run);

/* Creates each public site only once, since a long rule may be the cause of many findings. Set
 * .arena and .policy, and zero the rest. */
struct publisher {
	struct arena *arena;
	const struct policy *policy;
	struct digest_map numbers; /* 1 + an index of .made */
	VEC(const struct xdpcls_site *) made;
};

/* These return 0 or -ENOMEM. */
int site_publish(const struct xdpcls_site **public, struct publisher *publisher, struct site site);
int sites_publish(struct xdpcls_sites *public, struct publisher *publisher,
		  const struct site *sites, size_t count);
int outcome_publish(struct xdpcls_outcome *public, struct publisher *publisher,
		    const struct outcome *outcome);
