/* The figures of the running policy: what each counter and quota has counted, to list or change. */
#pragma once

#include "compiler/formats/print/selection.h"
#include "loader/commit/quotas.h"

struct figure {
	const char *kind; /* "rule", "policy", "counter" or "quota" */
	uint64_t id;	  /* the same in every load of the same rule or object */
	uint32_t table;
	enum selected_kind owner;
	const char *name;	 /* of the chain or the object */
	const struct rule *rule; /* may be NULL */
	struct counter count;
	struct slot *slot;	    /* a counter's, or else NULL */
	struct running_quota quota; /* if it has no slot */
	bool is_changed;
	struct counter wanted; /* if .is_changed */
};

/* Starts zeroed. */
struct figures {
	struct transaction transaction;
	struct image_meta meta;
	struct slots slots;
	struct arena arena;
	VEC(struct figure) all;
};

#define AUTO_FIGURES CLEANUP(figures_close)

/* Holds the instance's lock until the figures are closed. */
int figures_open(struct figures *figures, const struct xdpcls_instance *instance,
		 struct diag *diag);
void figures_close(struct figures *figures);
/* Gives each changed figure its .wanted count. What a counter has counted since figures_open() is
 * added to that. */
int figures_commit(struct figures *figures, struct diag *diag);
