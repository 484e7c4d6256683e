/* Spreads independent jobs over the cores. */
#pragma once

#include "compiler/base/util.h"

#define PARALLEL_JOBS_MAX 16

/* Runs @job for each index below @count. Returns the error of the lowest index that failed. */
int parallel_run(int (*job)(void *context, unsigned int index), void *context, unsigned int count);
