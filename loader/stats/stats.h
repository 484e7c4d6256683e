/* A snapshot of counters, from the kernel or from the data path on the host. */
#pragma once

#include "compiler/base/vec.h"
#include "loader/api/handles.h"
#include "loader/instance/counters.h"
#include "loader/kernel/dynsets.h"
#include "loader/stats/shadow.h"

/* Identifies a saved policy. */
struct stats_source {
	uint64_t instance, policy;
	int64_t loaded_at;
};

struct interface_stats {
	uint32_t ifindex;
	const char *name;
	struct counter verdict[VERDICTS];
};

struct xdpcls_stats {
	struct stats_source source;
	const struct xdpcls_image *image;
	struct xdpcls_image *owned_image; /* .image, if the stats own it */
	struct arena arena;
	struct shadow_report shadow;
	struct cpu_totals totals;
	struct counter *counts; /* by the image's counters */
	VEC(uint32_t) policies; /* the counters that chains own */
	VEC(uint32_t) named;
	struct xdpcls_set_count *sets; /* by the image's dynsets */
	VEC(uint32_t) named_sets;
	VEC(struct interface_stats) interfaces;
	struct xdpcls_running_state state;
};

static inline struct xdpcls_count count_of(struct counter counter)
{
	return (struct xdpcls_count){ counter.packets, counter.bytes };
}

#define AUTO_STATS CLEANUP(stats_cleanup)

static inline void stats_cleanup(struct xdpcls_stats **stats)
{
	xdpcls_stats_free(*stats);
}

const char *reason_name(enum reason reason);

/* Allocates stats with all counts zero. @image may be NULL. */
int stats_new(struct xdpcls_stats **stats, const struct xdpcls_image *image, struct diag *diag);

int stats_read_kernel(struct xdpcls_stats *stats, const struct maps *maps,
		      const struct banks *banks, const struct slots *slots, struct diag *diag);
int stats_read_dynsets(struct xdpcls_stats *stats, const struct dynsets *dynsets,
		       const struct statement_places *places, struct diag *diag);
/* Its context is one of .sets. */
element_visitor stats_add_element;
