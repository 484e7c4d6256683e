/* libbpf and libxdp print by default, each through one logger for the whole process. They are
 * silent while the library calls them, and the application keeps the loggers that it chose. */
#pragma once

#include "compiler/base/util.h"

/* Returns true. Hushes nest, and each ends in the thread that began it. */
bool hush_begin(void);
/* Does nothing unless *@hushed, which it clears. */
void hush_end(bool *hushed);

/* Until the end of the block. */
#define HUSHED CLEANUP(hush_end) UNUSED bool hushed = hush_begin()

/* The kernel's explanation of the latest netlink error since a hush began, or "". */
const char *libraries_kernel_complaint(void);
