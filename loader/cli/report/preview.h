/* "update --check": what a change would do. */
#pragma once

#include "loader/cli/cli.h"

enum exit_status preview_report(struct invocation *call, const char *path, uint64_t max_listed);
