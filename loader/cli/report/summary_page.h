/* Writes the page of "traffic --html": one file, with no script and nothing to fetch. */
#pragma once

#include "loader/cli/summary.h"

enum exit_status summary_page_write(const char *path, const struct invocation *call,
				    const struct summary *summary);
