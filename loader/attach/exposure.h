/* Says so when a change succeeds and still protects nothing. */
#pragma once

#include "loader/instance/session.h"

/* Warns if the policy in force only monitors, or if no interface has it. */
void exposure_warn(const struct session *session, struct diag *diag);
