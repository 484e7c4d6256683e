/* Service and protocol names from the host's databases, /etc/services and /etc/protocols. */
#pragma once

#include "compiler/formats/names.h"
#include "compiler/model/field.h"

/* Adds the names, in lower case, with TYPE_INET_SERVICE or TYPE_INET_PROTO as their scope.
 * Returns 0 or -ENOMEM. */
int host_names_load(struct names *names, struct arena *arena);
/* Ignores the case of @word. */
const struct name *host_names_find(const struct names *names, enum value_type type,
				   struct word word);
