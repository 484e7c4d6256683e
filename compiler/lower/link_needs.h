/* Finds what a policy expects of the interfaces that it runs on, for the loader to check. */
#pragma once

#include "compiler/image/needs.h"
#include "compiler/lower/lists.h"
#include "compiler/scope/scope.h"

/* Returns a set of enum image_need, or -ENOMEM. */
int link_needs_find(const struct scope *scope, const struct lists *lists);
