/* libbpf and libxdp print by default, each through one logger for the whole process. They are
 * silent while the library calls them, and the application keeps the loggers that it chose. */
#pragma once

#include "compiler/base/util.h"

/* Returns true. Hushes nest, and each ends in the thread that began it. */
bool log_mute_begin(void);
/* Does nothing unless *@log_muted, which it clears. */
void log_mute_end(bool *log_muted);

/* Until the end of the block. */
#define LOG_MUTED CLEANUP(log_mute_end) UNUSED bool log_muted = log_mute_begin()

/* The kernel's explanation of the latest netlink error since a hush began, or "". */
const char *libraries_kernel_complaint(void);
