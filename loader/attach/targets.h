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
/* Adjusts the modes and interfaces that the user left open, if @image would not work with them. */
int targets_fit(struct targets *targets, const struct session *session, const struct image *image,
		struct diag *diag);

/* Whether the instance is attached to @member instead of its bond or team @master, as targets_fit()
 * may arrange. */
bool member_stands_in(const struct session *session, const struct link *master,
		      const struct link *member);

/* Copies @links, and sets each one's .filter to how the instance filters it, or will once @targets
 * are attached. @targets may be NULL. A program whose owner cannot be read counts as ours. */
int targets_mark(struct links *marked, const struct links *links, const struct targets *targets,
		 const struct session *session, struct diag *diag);
