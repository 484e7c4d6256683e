/* The clocks that the data path and other commands share with this process.
 *
 * A time namespace shifts a process's CLOCK_MONOTONIC and CLOCK_BOOTTIME, and not the data path's.
 * These undo the shift, so a deadline means the same to everyone who reads it. */
#pragma once

#include "compiler/base/diag.h"

/* Measures the shift. Every session calls it, since a process can change its namespace. */
int clocks_calibrate(struct diag *diag);

uint64_t monotonic_ns(void);
uint64_t monotonic_coarse_ns(void);
uint64_t boottime_ns(void);
