/* The interfaces that a copy is made for: those that the instance filters, or is about to. */
#pragma once

#include "loader/instance/session.h"

/* Starts zeroed. */
struct devices {
	struct arena arena;
	VEC(const char *) names;
	u128 digest;	/* of what the policy's interface names are matched against */
	bool is_shared; /* the instance also filters in another network namespace */
};

#define AUTO_DEVICES CLEANUP(devices_free)

/* @wanted may be NULL. */
int devices_find(struct devices *devices, const struct session *session,
		 const struct xdpcls_attach_opts *wanted, struct diag *diag);

/* Warns of the interfaces that @rules name, and that the instance does not filter. */
void devices_warn_of_names(const struct session *session, const struct image *rules,
			   struct diag *diag);

static inline void devices_free(struct devices *devices)
{
	arena_free(&devices->arena);
	*devices = (struct devices){ 0 };
}
