/* Attaches to and detaches from interfaces, through libxdp. A program belongs to the instance if it
 * uses the instance's root map, whoever attached it. No other program is ever removed or
 * replaced. */
#pragma once

#include "loader/instance/session.h"
#include "loader/sys/links.h"

/* Returns 1 and fills in @attachment if the instance is on @link, and otherwise 0. */
int attachment_find(const struct session *session, const struct link *link,
		    struct xdpcls_attachment *attachment, struct diag *diag);

/* An interface to attach to. */
struct target {
	const struct link *link;
	enum xdpcls_mode mode;
	bool is_generic; /* as asked for, or as the kernel is expected to choose */
	bool needs_frags;
	bool was_attached;
};

/* Completes a @target whose .link and .mode are set, or fails if the instance cannot attach
 * there. */
int attachment_plan(const struct session *session, const struct links *links, struct target *target,
		    struct diag *diag);

int attachment_add(const struct session *session, const struct links *links,
		   const struct target *target, struct diag *diag);

/* Returns 1 if the instance was on @link, and otherwise 0. */
int attachment_remove(const struct session *session, const struct link *link, struct diag *diag);

/* Atomically replaces a program that is attached directly, with no dispatcher. */
int attachment_replace(const struct link *link, int old_fd, int new_fd, struct diag *diag);

/* Replaces the instance's program on @link if it is of another build. See upgrade.h. */
int attachment_renew(struct session *session, const struct link *link, struct diag *diag);
