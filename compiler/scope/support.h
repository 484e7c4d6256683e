/* Refuses the rules in reach that cannot run in XDP. */
#pragma once

#include "compiler/scope/reach.h"

/* Names every line with an untranslatable term, cause by cause. */
int support_check(const struct reach *reach, struct diag *diag);
