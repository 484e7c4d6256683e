/* Helpers for the files that commands write. */
#pragma once

#include "loader/cli/cli.h"

bool is_same_file(const char *path, const char *other_path);
/* Replaces the file atomically. A device or a pipe is written directly. */
enum exit_status save_whole(const char *path, const void *bytes, size_t size);
