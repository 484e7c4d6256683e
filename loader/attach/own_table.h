/* The instance's own nftables table, "inet xdpcls_NAME". Linux tracks connections only while a rule
 * needs it, so the table has such a rule. No hook leads to that rule, so no packet pays for it.
 *
 * These act in the calling thread's network namespace. */
#pragma once

#include "compiler/image/image.h"
#include "loader/instance/session.h"

/* Makes the table what the session's policies need, and @incoming too unless that is NULL. If it is
 * so already, nothing is written, so followers of the firewall see no change. If there was no
 * table, it also adopts the open connections (loader/sys/connections.h), and returns 1. */
int own_table_ensure(const struct session *session, const struct image *incoming,
		     struct diag *diag);
bool own_table_is_missing(const struct session *session);
/* Whether open connections may depend on its half of synproxy (proxy_half.h), which then stays. */
bool own_table_is_proxying(const struct session *session);
int own_table_remove(const struct session *session, struct diag *diag);
