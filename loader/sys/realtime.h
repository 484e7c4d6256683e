#pragma once

#include "compiler/base/diag.h"

/* Fails on a kernel that lets one XDP program preempt another, since both would then use their
 * CPU's one key. */
int realtime_check(struct diag *diag);
