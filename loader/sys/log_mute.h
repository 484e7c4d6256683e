/* Mutes libbpf and libxdp while this library calls them. Each prints by default, through one logger
 * for the whole process. The application's own loggers are kept and restored. */
#pragma once

#include "compiler/base/util.h"

/* Mutes both libraries, and returns true. Calls may nest; unmute on the same thread. */
bool log_mute_begin(void);
/* Unmutes if *@log_muted is set, and clears it. */
void log_mute_end(bool *log_muted);

/* Mutes until the end of the block. */
#define LOG_MUTED CLEANUP(log_mute_end) UNUSED bool log_muted = log_mute_begin()

/* The kernel's message for the latest netlink error since log_mute_begin(), or "". */
const char *libraries_kernel_complaint(void);
