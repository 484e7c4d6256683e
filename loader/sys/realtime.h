/* Detects real-time kernels on which the data path is unsafe. */
#pragma once

#include "compiler/base/diag.h"

/* Fails if the kernel lets one XDP program preempt another. Both would share one per-CPU key. */
int realtime_check(struct diag *diag);
