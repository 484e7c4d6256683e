/* Begins a session: locks the instance, opens its maps, and repairs what happened since the last
 * command, such as lost pins or a trial that ran out. */
#pragma once

#include "loader/instance/session.h"

enum session_purpose {
	SESSION_INSPECT, /* creates nothing */
	SESSION_UPDATE,	 /* the same, but may make maps for a running policy */
	SESSION_CREATE,	 /* creates the instance if need be */
	SESSION_REMOVE,	 /* like SESSION_INSPECT, but tolerates a damaged instance */
};

int session_begin(struct session *session, const struct xdpcls_instance *instance,
		  enum session_purpose purpose, struct diag *diag);
