/* Prints what a set holds for a key, for "get" and "explain". */
#pragma once

#include "loader/cli/cli.h"

void memberships_print(struct xdpcls_memberships list, int indent);
/* Returns NULL if memory runs out. */
json_t *memberships_json(struct xdpcls_memberships list);
