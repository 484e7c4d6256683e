/* Warns before a load locks the operator out of their SSH connection. */
#pragma once

#include "loader/attach/binding.h"

/* Warns if @image, bound as in @header, would drop the connection or a new one like it.
 * @connection is "CLIENT PORT SERVER PORT". Anything else, and any failure, gives no warning. */
void ssh_lockout_check(const char *connection, const struct image *image, const struct root *header,
		       const struct session *session, const struct targets *targets,
		       struct diag *diag);
/* The same for an image that has no header yet. Fails only if memory runs out. */
int ssh_lockout_check_unbound(const char *connection, const struct image *image,
			      const struct session *session, const struct targets *targets,
			      struct diag *diag);
