/* The interfaces of this namespace that a command attaches to, and in which mode. */
#pragma once

#include "loader/attach/attach.h"

/* Starts zeroed. */
struct targets {
	struct links links;
	VEC(struct target) all;
};

void targets_free(struct targets *targets);

int targets_find(struct targets *targets, const struct session *session,
		 const struct xdpcls_attach_opts *opts, struct diag *diag);
/* Changes the modes and interfaces that were left open, where @image would not work with them. */
int targets_fit(struct targets *targets, const struct session *session, const struct image *image,
		struct diag *diag);

/* Whether @member of a bond or team has the instance's program in place of @master, as
 * targets_fit() may arrange. */
bool member_stands_in(const struct session *session, const struct link *master,
		      const struct link *member);

/* Copies @links, and notes how the instance filters each or will as one of @targets, which may be
 * NULL. Errs on the side of yes where the kernel will not say whose program a link has. */
int targets_mark(struct links *marked, const struct links *links, const struct targets *targets,
		 const struct session *session, struct diag *diag);
