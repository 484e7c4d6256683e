/* The network namespaces that an instance may be attached in.
 *
 * Only the namespaces are remembered. The kernel knows what is attached in each, also after a
 * device is renamed or removed, or given the program by "ip link". */
#pragma once

#include "loader/instance/session.h"
#include "loader/sys/links.h"

/* Records this thread's namespace. */
int netns_remember(const struct session *session, struct diag *diag);

/* @netns is an inode, or 0 for the caller's own namespace. */
typedef int netns_visitor(void *context, uint64_t netns, const struct links *links,
			  struct diag *diag);

/* Calls @visit in this namespace, then inside each remembered one that still exists. */
int netns_visit_all(const struct session *session, netns_visitor *visit, void *context,
		    struct diag *diag);
