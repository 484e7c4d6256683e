/* Puts a patch (compiler/update/patch.h) into a root of its own, which the root in force names. */
#pragma once

#include "compiler/update/patch.h"
#include "loader/attach/binding.h"
#include "loader/instance/counters.h"

/* Makes the root of @patch for the generation of @header, and notes its slot there. It shares that
 * generation's stores, and returns -EAGAIN if it needs others. Else it returns a descriptor, for
 * session_publish(). */
int patch_root_build(const struct session *session, const struct patch *patch,
		     const struct slots *slots, const struct targets *targets,
		     enum binding_check check, struct root *header, struct diag *diag);
