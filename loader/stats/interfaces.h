/* Reads the totals by interface and verdict (maps/counters.h), and names the interfaces. */
#pragma once

#include "loader/instance/session.h"
#include "loader/stats/stats.h"

int stats_read_interfaces(struct xdpcls_stats *stats, const struct maps *maps, struct diag *diag);

/* Names the interfaces that the instance is attached to, and adds those that have seen no frame.
 * Without CAP_SYS_ADMIN it cannot tell whose program an interface runs. It then names what it can,
 * and leaves .knows_attachments false. */
int stats_name_interfaces(struct xdpcls_stats *stats, const struct session *session,
			  struct diag *diag);
