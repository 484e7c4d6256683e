/* Asking the kernel about a part of it loads that part's module. These say when not to ask. */
#pragma once

#include "compiler/base/util.h"

bool module_is_loaded(const char *name);
/* Whether @name is certainly a module, and not loaded. @directory is its place in the kernel's
 * tree, such as "net/netfilter". */
bool module_is_unloaded(const char *directory, const char *name);
