/* What else takes packets from the filtered interfaces, before or beside the firewall. */
#pragma once

#include "loader/firewall/host.h"

/* Fills the view's facts about links, from its list of them. Returns 0 or a negative errno. */
int host_read_links(struct host *host);
/* Sets .has_tcx, .has_ebtables and .has_other_macs. */
void host_poll_links(const struct host_view *view, struct polled_facts *facts);
