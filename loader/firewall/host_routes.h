/* Which destinations are the host's own, and whether it forwards the rest. */
#pragma once

#include "loader/firewall/host.h"

/* Fills .routes and .forwards. Returns 0 or a negative errno. */
int host_read_routes(struct host_view *view);
