/* netfilter's half of "synproxy": the chains of the instance's own table that hand proven ACKs to
 * the kernel's proxy. They are the same for every policy. */
#pragma once

#include "compiler/base/text.h"
#include "compiler/image/image.h"

/* A listing of the table has this if it has the chains. */
#define PROXY_HALF_SIGN "chain synproxy_input"

/* Adds the chains, as they stand between the table's braces. */
void proxy_half_print(struct text *chains);

/* These act in the calling thread's network namespace. The first names each sysctl that keeps
 * listeners from using an option that @image offers. */
void proxy_half_warn_of_sysctls(const struct image *image, struct diag *diag);
/* Whether the proxy has opened a connection since the namespace was made. */
bool proxy_half_was_used(void);
