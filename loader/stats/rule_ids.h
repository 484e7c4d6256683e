#pragma once

#include "loader/instance/session.h"

/* Reads the ids of the policy in force, which must exist. */
int rule_ids_new(struct xdpcls_rule_ids **ids, const struct session *session, struct diag *diag);
