/* Warns when a command succeeds but the policy protects nothing. */
#pragma once

#include "loader/instance/session.h"

/* Warns if the policy in force only monitors, or if it is attached nowhere. */
void exposure_warn(const struct session *session, struct diag *diag);
